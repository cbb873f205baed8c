"""The paper's estimators, for one threshold. Sections are those of Groeneboom and Hendrickx (2018).

========================================== ======= ==============================================
In the paper                               Section Here
========================================== ======= ==============================================
the NPMLE of F at given slopes             3       ``_curves/npmle.py``
the profile MLE                            2       `solution.maximize_profile`
the simple score, psi_1                    4.1     `scores.printed_simple`
the zero crossing                          4.1     ``_core/searches.py``, `solution.solve`
A and B of the limit law                   4.1     `solution.linearize`, `ThresholdScores`
the density estimate f_nh, and psi_2       4.2     `scores.kernel_density`, `printed_efficient`
the information I                          4.2     `ThresholdScores.information`
the plug-in estimate F_nh, and psi_3       4.3     `scores.plugin_cdf`, `printed_plugin`
the intercept alpha, its a and its sigma^2 5       ``intercept.py``, `ThresholdScores.covariance`
the bootstrap choice of the bandwidth      6.1     `bootstrap.GridRefit`
========================================== ======= ==============================================
"""
