"""The constants that steer ``auto``, each with its meaning and its reason.

They come in two kinds. A *balance* trades one cost against another, and halving or doubling it
mostly moves the cost by a few percent. A *limit* separates cases that lie orders of magnitude
apart, so only its order matters. ``benchmarks/sensitivity.py`` measures both. The options of the
components stand with their classes, and the constants of a measurement with it in ``_geometry``.
"""

# Stages

LATE = 16
"""A sample above 1 / this of the full one is late: its evaluations count."""

AMPLE = 200
"""No partial sample needs more than this times n times the cube root of the full size."""

WORTH_A_CALL = 256
"""Fewer draws than this cost less than the call that evaluates them, so they save no time."""

NEGLIGIBLE_STAGE = 128
"""A stage of 1 / this of the full sample is as good as free, so the first need be no smaller."""

EXACT_GRADIENT = 1e-14
"""A gradient this small, beside a draw's value, is rounding. It ends a stage that has no noise."""

FALLEN = 1e-8
"""Where no units are measured, such a stage ends at this share of the steepest gradient so far."""

# Steps on slopes alone

CHECK_SHARE, CHECK_DRAWS = 128, (64, 512)
"""Such a step is first checked on 1 / 128 of the draws, within these limits, to show kinks."""

CHECK_COST = 16
"""Values are spared only on this many times those draws. On fewer, the check is the dearer."""

PARABOLA_MISFIT = 0.1
"""The slopes must give the change of the value to this share, far short of a wrong sign."""

AMPLY = 0.1
"""After a misfit of this share of that, a shorter step needs no check: it bends less."""

OVERSHOOT = 0.5
"""The share of the slope that may return with the other sign. At 1 the step would gain nothing."""

SLOPE_STEPS = 40
"""The most such steps in a run. Smooth fits need fewer, and only values show a cycle."""

CANCELLATION = 1e-11
"""Beside the draws' spread, a change of their mean this small is rounding, so slopes decide."""

# SVRG's corrections

PART = 8
"""They use 1 / this of the sample. A larger part costs more, and a smaller one misleads more."""

PART_PER_VARIABLE = 10
"""With fewer draws per variable than this, the part's Hessian is no better than that of BFGS."""

CORRECTIONS = 3
"""The most for one step. Further ones fit the part's own sampling error."""

PART_ALIKE = 10.0
"""A part that curves this many times more or less than the model has kinks or missed rare rows."""

CORRECTED_STEPS, SLOW_STEP = 15, 4
"""Corrections end after 15 steps, and one that gains little counts as 4: they are not helping."""

AS_FORETOLD = 0.003
"""A step that leaves this share of its promise went as foretold, so the part is not asked again."""

# Measuring the Hessian

PROBE_DRAWS, EARLY_PROBE_DRAWS = 30, 10
"""Draws per variable, on a late and on an early sample. The error is about 1 / sqrt of that."""

EARLY_PROBE = 0.125
"""The share of the budget for a measurement on an early sample, since a later one replaces it."""

ROUGH_PROBE, MOST_PROBE_DRAWS = 0.12, 150
"""Before corrected steps, which do the rest, it takes 0.12 passes or 150 draws per variable."""

STEPS_IF_SERVED, PROBE_GROWTH = 2, 4
"""A matrix that solved its stage in 2 steps is kept. Otherwise the next gets 4 times the draws."""

PATIENCE, SHORTEST_RECORD = 10, 6
"""BFGS gets 10 steps before its pace is judged, or 6 on reaching the full sample, which is dear."""

STEPS_ONCE_MEASURED = 20
"""The steps on the full sample that are assumed to remain after such a measurement."""

MOST_STAKED = 8
"""That pace may mislead, so a measurement costs at most this many times the run so far."""

FULL_FALL = 1e5
"""By how much the gradient is assumed to have to fall, when that pace is turned into steps."""

# Many variables

PAIRS = 30
"""Beyond twice as many variables, the last pairs serve until a sample has taken so many steps."""

DIAGONAL_BATCHES = 32
"""They give each variance of the gradient to a quarter. More would be more calls."""

PENALTY_SHARES = (0.0, 0.3, 3.0)
"""The constants that are tried beside those variances, as shares of the usual one."""

JUDGING_PAIRS = 5
"""The latest pairs choose the diagonal. Older ones are of another x or sample."""

# Headings

LONGEST_STEP = 2.0
"""In sizes of a variable. A longer step may end on a plateau, and a shorter one wastes steps."""

LONGEST_UNDAMPED = 4.0
"""A Gauss-Newton step of more sizes than this is turned before it is shortened."""

DAMPING, UNSEEN_CURVATURE = 1e-7, 1e-5
"""Floors on the root of Gauss-Newton's matrix, for collinear variables and for idle ones."""

STAND_IN_MOVED = 0.5
"""Once that root has changed by this share, what BFGS learnt beyond it no longer holds."""

# What counts as a minimum

NEGLIGIBLE_ERRORS, NEGLIGIBLE_SHARE = 0.01, 1e-10
"""The step that may remain: in standard errors, or in sizes where there is no noise."""

PER_DRAW, PER_DRAW_AT_KINKS = 1e-5, 3e-5
"""The same in one draw's errors. It is the stricter on small samples, where digits are cheap."""

SHARE_AT_KINKS = 1e-8
"""The step that may remain at a kink, in sizes. Values cannot place x more closely."""

FAR_ERRORS, FAR_SHARE = 0.1, 1e-3
"""A stated tol that leaves more than this gets a warning, since the digits shown would change."""

# Examining a point

FEW_STEPS = 4
"""Progress has ceased after so many steps that do not halve the gradient. Exams are dear."""

FUTILE_STEPS = 50
"""A run ends once so many steps, and 10 more per variable, gain less than a negligible one does."""

EXAMINED_SHARE, FEW_DRAWS, SPARE_BATCHES = 32, 32, 16
"""Noise comes from 1 / 32 of the draws in 2n + 16 batches, and curvature from 32 draws or more."""

MOST_DENSE = 300
"""With more variables than this, matrices cost more than the run, so only diagonals are used."""

NEARBY = 1e-2
"""In sizes. Within this distance, an earlier exam's measurements still serve."""

BUNDLE_SIZE = 400
"""The most gradients kept for a kink. It bounds the time of the search among them."""

ROUGH = 0.05
"""A gradient that is this far from linear along a short step has crossed a kink."""

FAINT, WEAK = 1e-2, 1e-4
"""A variable, or a combination, with this share of the usual effect may be flat, so it is tried."""

BLURRING = 1e-3
"""Rounding of this share of a negligible change passes for curvature, in second differences."""

NOISE_SPAN = 5.0
"""Two values differ by up to this many of their rounding errors, so no more counts as level."""

CLEAR_RISE = 1e4
"""A line has risen at this many negligible changes. An inexact valley rises by less."""

VALLEYS_FOLLOWED, LEADING = 2, 0.03
"""Merged terms make two valleys. Each is found again without the variables below this share."""
