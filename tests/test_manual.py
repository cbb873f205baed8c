"""The manual lists every warning, and no other. The fixture in conftest.py checks those given."""

import ast

from listed_warnings import OPENINGS, ROOT, is_listed

from csregression._diagnostics import wording

TREES = [ast.parse(path.read_text("utf-8")) for path in (ROOT / "csregression").rglob("*.py")]
NODES = [node for tree in TREES for node in ast.walk(tree)]
#: These sentences only follow "The model does not fit".
REMEDIES = {"answers", "distribution", "heaped", "instruments", "monotone", "none", "sigma"}


def text_of(node):
    """Return a string in the source, with a 1 for each field, or None for any other node."""
    if isinstance(node, ast.JoinedStr):
        return "".join(text_of(part) or "1" for part in node.values)
    return node.value if isinstance(node, ast.Constant) and isinstance(node.value, str) else None


def test_each_warning_in_the_source_is_listed():
    calls = [node for node in NODES if isinstance(node, ast.Call)]
    position = {"warn": 0, "_warn_and_note": 1}
    texts = [
        text_of(call.args[position[call.func.id]])
        for call in calls
        if getattr(call.func, "id", None) in position
    ]
    texts += [
        form
        for kind, form in wording._FORMS.items()
        if isinstance(form, str) and kind not in {*wording.NOTES, *REMEDIES}
    ]
    # Two start with a whole sentence from elsewhere.
    texts = [text for text in texts if text and not text.startswith(("1 1", "1 The "))]
    assert len(texts) > 50
    assert [text for text in texts if not is_listed(text)] == []


def test_each_listed_warning_is_in_the_source():
    source = "\n".join(filter(None, map(text_of, NODES)))
    phrases = [words.strip() for opening in OPENINGS for words in opening.split("…")]
    assert [phrase for phrase in phrases if phrase not in source] == []
