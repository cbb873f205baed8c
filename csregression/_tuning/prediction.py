"""Constants of predictions, averages, effects and contrasts."""

# Single predictions

#: A standard error that stands for a curved interval is a quarter of that interval at this critical
#: value. It also picks the node from which a far probability borrows its limit. Checked by the
#: predictions study.
USUAL_Z = 2.0
#: Beyond this standard error of its logit, a probability takes its error from its interval. Checked
#: by the predictions study.
VAGUE_LOGIT_ERROR = 1
#: F may be flat, as no spline can be, where its logit rises slowly. Between these shares of the
#: mean rate, the hazard's lower limit goes from zero to its full value. Checked by the predictions
#: study.
FLAT_RATE_SHARES = (0.2, 0.6)
#: A mean is infinite if so many last nodes of its assumed tails still add this share of it. Checked
#: by tests/prediction/test_prediction_edges.py.
OUTER_NODES = 20
DIVERGING_SHARE = 0.02
#: A mean is identified, and an effect or a contrast is, if the tail mass moves it by less than this
#: many standard errors. Such a bias costs a 95% interval three points of coverage. Checked by the
#: predictions study.
TAIL_MASS_BIAS = 0.5
#: An assumed tail bounds a quantile at critical values up to this share of T's own z. With a weaker
#: T, Woodruff's interval falls short of Fieller's. Checked by the predictions study.
TAIL_EVIDENCE_SHARE = 0.5
#: An assumed tail that holds more of F than this gets a warning. Checked by the assays study.
LARGE_TAIL_MASS = 0.2

# Averages

#: Rows are pooled at this many values of b'X, which moves an average by a millionth or so.
#: Numerical.
POOLS = 1000
#: The groups of ``by=`` are pooled beyond so many rows, at fewer values since they may be many.
#: That moves an average by about 1e-4. Numerical.
POOLED_GROUP_ROWS = 10_000
GROUP_POOLS = 150
#: With a spread, twice as many cells have at most this many scales. They move it by about 1e-4.
#: Numerical.
POOLED_SCALES = 30
#: A population's F is first tabulated at about this many points. Numerical.
MIXTURE_GRID = 1200
#: So many steps find its quantile within a cell of that grid, and so many bisections within all the
#: grid, to some nine digits. Numerical.
FALSE_POSITIONS = 4
BISECTIONS = 36
#: The share of a population whose F may be unknown at a quantile, weighted by how unknown. Checked
#: by the predictions study.
UNKNOWN_SHARE = 0.02

# Effects

#: A derivative's central difference spans this share of a column's range, which leaves six digits.
#: Numerical.
EFFECT_STEP = 2e-4
#: A factor with more levels than this is averaged over pooled rows. Numerical.
MANY_LEVELS = 20
#: With this share of the rows beyond the data, an average effect gets a warning. Checked by the
#: contrasts study.
ROWS_BEYOND_DATA = 0.1
#: The default T of an effect for two ends lies between these quantiles of the ends. Checked by the
#: contrasts study.
DEFAULT_THRESHOLD_QUANTILES = (0.05, 0.95)

# Contrasts

#: The points at which the confidence ellipse is read. Numerical.
ELLIPSE_POINTS = 24
#: The tail mass is tried at so many distances beyond the data, between these, in quarters of the
#: index's range. Numerical.
NEAR_DISTANCES = (0.02, 2, 12)
#: These further distances double, and show whether the contrast settles or grows without end.
#: Numerical.
FAR_DISTANCES = (4.0, 8.0, 16.0)
#: It settles if each doubling adds less than this share of what the last one did. Numerical.
SETTLING_RATIO = 0.95
#: A change under this share of the standard error is rounding. Numerical.
NEGLIGIBLE_CHANGE = 1e-3
#: Two predictions that differ by less than this share are equal. Numerical.
EQUAL_SHARE = 1e-12
#: With less of its standard error than this from theta, a contrast rests on the shape of F. Checked
#: by the contrasts study.
THETA_SHARE = 0.9
#: The search for a p-value takes so many steps at most, up to this critical value. Numerical.
PVALUE_STEPS = 20
GREATEST_Z = 1e3

# Observed shares

#: Added to a row's variance when the bins of `plot_fit` are cut, so that the flat ends keep a bin
#: or two. Checked by tests/prediction/test_shares.py.
FLAT_END_VARIANCE = 0.01

# The profile likelihood of a small design

#: A search takes at most so many steps, and ends when they promise less log likelihood than this
#: share of the squared critical value. Numerical.
PROFILE_STEPS = 60
PROFILE_TOLERANCE = 2e-4
#: A step that lacks likelihood pays this many times its worth at the limit. Numerical.
PROFILE_PRICE = 1.3
#: A limit that lies beyond so many ranges of the index is infinite. Checked by the assays study.
PROFILE_FARTHEST = 20.0
