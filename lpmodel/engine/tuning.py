"""The engine's tuning, each value with its reason.

These values decide how fast an answer comes and how often it is proven, but never whether a claim is true.
`certificate.tolerances` has those that do. The sizes were measured on two x86-64 cores.
"""

# ---------------------------------------------------------------------------------------------------------------------
# Routes

# The runs of a solver on the user's problem after which no retry is begun. Proven random problems seldom need 8.
MOST_RUNS = 16
# With fewer rows, even looking at a sample for repeats is a noticeable share of the fit.
LEAST_MERGED_ROWS = 20_000
# The hash table of distinct rows should stay in cache.
MOST_DISTINCT_ROWS = 250_000
# A sample of skewed data shows several times too few distinct rows.
DISTINCT_MARGIN = 6
# Rows of another type are converted so many at a time.
NUMBERED_ROWS = 16_384
# The compiled route copies the design. Beyond these sizes the general route is as quick, with its threads and BLAS.
MOST_COMPILED_ENTRIES = 2_100_000
MOST_COMPILED_COLUMNS = 64
# It cannot be interrupted, so it runs only with this many seconds left for each entry of the design.
COMPILED_SECONDS_PER_ENTRY = 2e-8
# It may break a constraint by this share of what the certificate allows. One within so many times that is tight.
COMPILED_BREACH_SHARE = 1e-3
COMPILED_TIGHT_BREACHES = 10.0
# The least singular value of the tight constraints' unit rows, for which mending them keeps clear of all the others.
COMPILED_LEAST_INDEPENDENCE = 1e-3
# For one fit at 1 < p < ∞, the copies cost more than they save from this size on.
MOST_COMPILED_SMOOTH_ENTRIES = 1_200_000
# Up to this size the compiled route wins even where the general one could skip most of its work.
ALWAYS_COMPILED_ENTRIES = 500_000
# With a smaller share of the rows beyond the fit, working on that tail alone is quicker.
EXTREME_QUANTILE = 0.005
# With more constraints or limits, an active-set method takes more time than sparse factors or interior points.
MOST_COMPILED_CONSTRAINTS = 500
MOST_ACTIVE_SET_LIMITS = 1000
# Pivots cost the cube of the columns at the speed of memory, and factorisations at that of the processor.
MOST_PIVOTED_COLUMNS = 200
# Outside this range of p, the interior-point method needs fewer factorisations than Newton's.
LEAST_NEWTON_POWER = 1.03
MOST_NEWTON_POWER = 100.0
# A limit that is this many times further off than the data and the nearer limits take x is meant as "none".
FAR_LIMIT = 1e8
# With this many rows for each limit, looking for a contradiction costs little beside one iteration, and comes first.
ROWS_PER_CHECKED_LIMIT = 1000


def least_steep_rows(columns: int) -> int:
    """Above `MOST_NEWTON_POWER`, a working set of rows pays from this many rows."""
    return 100 * columns + 5000


def too_many_columns(active: int, rows: int, columns: int) -> bool:
    """Each round on a working set of columns is a solve from the start. Here one solve on all columns is cheaper."""
    return active > rows / 12 and columns < 20 * rows


# ---------------------------------------------------------------------------------------------------------------------
# Shared by several stages

# For problems that serve the user's: their answers are only starts and guesses.
AUXILIARY_TOL = 1e-8
# For a start, or where any positive bound will do.
ROUGH_TOL = 1e-4
# `certify` bounds the optimum this closely, so that its gap is the given point's and not ours.
CERTIFYING_TOL = 1e-10
# The steps without progress after which an iteration that should converge fast is taken to be at rounding error.
MOST_STALLS = 3
# Enough rows for a median or a share to be known to a few per cent.
SAMPLED_ROWS = 2000
# The share of the tolerance that may go to what is neglected or rounded.
NEGLIGIBLE_SHARE = 0.02
# A limit or column is named in a message if it has this share of the largest part; below that is a solver's noise.
INVOLVED = 1e-6


def negligible_share(tol: float) -> float:
    """Of the objective. A loose tolerance gains no speed from a loose proof."""
    return NEGLIGIBLE_SHARE * min(tol, AUXILIARY_TOL)


# ---------------------------------------------------------------------------------------------------------------------
# Origin, scales and basis

# The widths and the least-squares fit settle in two or three rounds.
MOST_START_ROUNDS = 5
# With this many times as many rows as all else, one term's fit is the fit of all.
OUTNUMBERING = 100
# Residuals this far below b show the error of the normal equations.
NEARLY_EXACT = 1e-5
# Centring on a user's start this many times worse than least squares would leave little of b but rounding error.
WORST_START = 1e6
# Centring on a point this many times larger than the answer leaves that many roundings in it.
DISTANT_ORIGIN = 1e3
# Rounding above this share of the residuals could use up the tolerance, and calls for double-double arithmetic.
NOISY_RESIDUALS = 1e-10
# A coefficient that moves the stack by less than this many residuals is zero but for the rounding of a step.
STEP_ROUNDING = 1e-12
# Above this degree a loss spans so many orders of magnitude that it needs a start close to its own minimum.
STEEP_DEGREE = 8.0
# Above p = 2 a width must clear the largest residual, which the p-mean tends to as p grows.
WIDTH_MARGIN = 1.3
# Huber's threshold is posed as at most this many times the largest residual, which costs the multipliers three digits.
HUBER_MARGIN = 1e3
# A hinge that is zero is posed as at most this many times steeper than the other terms, or it would shorten every step.
STEEPEST_HINGE = 1e4
# log₂ of the most by which a term's weighted columns may outweigh the first term's, so that no square overflows.
LOG_MOST_TERM_WEIGHT = 200.0
# log₂ of the least share that a term must have in some column, or rounding would hide what only it sees.
LOG_LEAST_TERM_SHARE = -40.0
# A tight limit counts for this share of the columns that it involves: enough to be resolved, too little to skew them.
LIMIT_SHARE = 0.03
# Two close sides weigh as their distance tells, but at most this many times that, or they would swamp the terms.
MOST_NARROW_WEIGHT = 1e6
# The least and the most that a coefficient which no term sees is taken to move, as a share of its size.
UNSEEN_STEP_SHARES = (1e-8, 1e-2)
# A basis still conditions the stack well while no weight has changed by this factor.
STALE_WEIGHT = 100.0
# A term that is held to zero, and is nearly there at the start, is scaled as if it had this share of the length of b.
LEAST_SIZE_PER_B = 1e-3
# A bound with this share of its column's length keeps that column independent of the others.
LEAST_BOUND_SHARE = 1e-5
# An equality whose unit row is this close to the span of the others differs from them only by rounding.
REDUNDANT_EQUALITY = 1e-13
# Beside other terms or limits, a design with so few entries costs little in the Newton system, and is safer there.
MOST_STORED_VALUES = 1 << 13
# A design is copied into the basis if that is cheaper than changing the basis of an n × n matrix at every sweep: if it
# is small, or has few rows for each column. More columns mean more iterations, and allow one more row for so many.
MOST_COPIED_VALUES = 1 << 16
MOST_COPIED_ROWS_PER_COLUMN = 8
COLUMNS_PER_COPIED_ROW = 30

# ---------------------------------------------------------------------------------------------------------------------
# Rank

# Working from the Gram matrix squares the condition number, so this bound costs six digits of a Newton direction.
WELL_CONDITIONED = 1e3
# A squared length that elimination cuts below this share has lost half its digits, and is measured on the rows again.
CANCELLED_SQUARE = 1e-8
# Each pass gains about four digits, so these reach the 27 that tell a null direction.
MOST_ORTHOGONALISATIONS = 8
# Dense rows whose sizes differ by more than this may hide a direction from a test that weighs them as they are.
UNEVEN_ROWS = 1e4
# Sparse rows keep their size up to this far from the median, so that what is orthogonal here is so for the solvers.
UNEVEN_SPARSE_ROWS = 30.0
# Removing x's null part may lengthen it in the scaled columns, where length costs digits. Beyond this it is not done.
MOST_NULL_GROWTH = 1e3

# ---------------------------------------------------------------------------------------------------------------------
# Interior-point method

# Many broken limits pull the fit far from the start, so the first μ grows with them. An isotonic fit then takes 13
# iterations in place of 32.
BROKEN_LIMITS_PER_MU = 10
LARGEST_FIRST_MU = 20.0
# The μ to start again with if the limits' multipliers prove to be far larger.
DEEPER_MU = (1e4, 1e8)
# So many short steps in a row show that.
CRAWLING_STEPS = 6
# A step below this length makes no progress.
SHORT_STEP = 1e-2
# A predictor that gets less far than this says little about the corrector's second-order terms.
SHORT_PREDICTOR = 0.1
# The iterations without improvement before giving up. The error can rise for a dozen on the way out of a poor start.
PATIENCE = 25
# Limits are to be met this much more closely than the gap, since the certificate does not trade one for the other.
VIOLATION_WEIGHT = 1e3
# With this gap the rows that meet at the optimal vertex stand out, and pivoting is cheaper than iterating on.
CROSSOVER_GAP = 1e-5
# Each step near the end gains about two digits in the KKT residuals.
MOST_POLISHING_STEPS = 2
# The factor on the target when the certificate wants more, which is about one more step; and the least target.
TIGHTENING = 30.0
LEAST_TARGET = 2e-15
# The proximal weight, over μ: enough to hold z within its radius, and it fades with μ.
PROXIMITY = 1e-2
# A term that is this much wider than its residuals' unit loses its curvature to rounding.
WIDEST_TERM = 1e4
# However few the rows of the penalties are, together they count as this share of the largest term's.
LEAST_PENALTY_SHARE = 0.1
# Each step mends what the last left, so a direction may have a residual of this share of the gap, up to the second.
SOLVE_ERROR_PER_GAP = 1e-5
ROUGH_SOLVE = 1e-9

# ---------------------------------------------------------------------------------------------------------------------
# Newton's method

# The share of the tolerance to aim at. The rest is for the proof's own charges.
NEWTON_AIM = 0.2
# The weights average out, and quasi-Newton steps pay, in this range of p and with so many rows for each column.
QUASI_NEWTON_POWERS = (1.03, 4.0)
LEAST_QUASI_NEWTON_ROWS_PER_COLUMN = 50
# About the factor by which a Newton iteration shrinks the gap.
NEWTON_GAIN = 50.0
# A start that takes more steps, or more rounds of adding rows, costs more than it saves.
MOST_ROUGH_STEPS = 25
MOST_ROUGH_ROUNDS = 8
# A line search takes about three trials, and a bisection gains a digit in three more.
MOST_LINE_TRIALS = 30
# A step that would be this much longer than Newton's own is far from the optimum, and is worth a line search.
LONG_STEP = 1.2
# So is one after the gain has fallen by less than this factor. Newton's steps shrink a few large residuals that should
# vanish by only 1/p each, which cuts the gain to about a third.
SLOW_NEWTON_GAIN = 10.0
# A start from a sample saves too little with a smaller stride.
LEAST_SAMPLE_STRIDE = 15
# A sample misses the rows that matter if their weights leave them worth less than this share of their number.
LEAST_EFFECTIVE_SHARE = 0.25
# A row is light below this share of the mean weight. The light rows together then have a few per cent of all.
LIGHT_ROW = 0.3
# Light rows average out with this many rows for each column, well enough for the first steps and down to this gap.
LEAST_LUMPED_ROWS_PER_COLUMN = 200
MOST_LUMPINGS = 5
LEAST_LUMPED_GAP = 1e-3
# The solve in the complement divides only by weights above this share of their median, and refines for the others.
LEAST_COMPLEMENT_WEIGHT = 1e-10


def sample_size(columns: int) -> int:
    """A fit of so many rows misses by about 7% of a residual."""
    return 200 * columns + 1000


# ---------------------------------------------------------------------------------------------------------------------
# Working sets

# Most problems take three to ten rounds. One that takes this many is better solved whole.
MOST_WORKING_SET_ROUNDS = 40
MOST_FOLDING_ROUNDS = 12
# The entries that a working set may hold: 160 MB.
MOST_WORKING_SET_VALUES = 20_000_000
# The size of the rows that keep a fit of some rows bounded in a direction that those miss. It biases a start by 1e-6.
SUBPROBLEM_RIDGE = 1e-3
# With more than this share of the rows, a working set for a large p saves too little.
MOST_STEEP_SHARE = 0.25
# Up to this many rows, pivoting on all of them is quicker than choosing among them.
MOST_PIVOTED_ROWS = 2500
# The rows in doubt are a few in a thousand, so their quantile needs a larger sample.
SAMPLED_RESIDUALS = 20_000
# The most by which the smoothing falls in a step. Newton's method follows that without a line search.
SMOOTHING_FALL = 8.0
# How many times the smoothing the residuals in doubt are taken to be. Tied ones whose multipliers are near the end of
# their range stay much further from zero, which a second approach allows for.
DOUBT_MULTIPLES = (1.0, 50.0)
# Tied residuals stay within this many times the smoothing, and within this many roundings at the end.
TIED_MULTIPLE = 16
TIE_ROUNDINGS = 1e3
# The most noise in the origin's residuals that is treated as ties. More would merge residuals that the gap can see.
MOST_TIE_NOISE = 1e-9
# A multiplier this close to ±1 has settled on a sign.
SETTLED_MULTIPLIER = 0.99
# The tail alone is tried if it has at most this many times the rows in doubt; and given up if this share of its working
# set ends beyond the fit, as it does when there is no intercept.
LONGEST_TAIL = 1.2
MOST_BEYOND_TAIL_FIT = 0.7
# A first working set of columns, which costs about as much as checking all of them.
FIRST_COLUMNS = 40
# The active-set method cannot be interrupted. Beyond this many operations, BLAS serves an interior-point method better.
MOST_ACTIVE_SET_OPERATIONS = 4e9


def rows_in_doubt(rows: int, columns: int) -> int:
    """Pivoting on so many costs about as much as one more Newton step on all rows."""
    return 25 * columns + min(rows // 125, 50_000) + 500


def worst_row_count(columns: int) -> int:
    """A vertex rests on about as many rows as columns. Twenty times that usually holds them after a few rounds."""
    return 20 * columns + 200


# ---------------------------------------------------------------------------------------------------------------------
# Retries and diagnosis

# A point that breaks its limits by less than this is a better centre than one that merely meets them.
NEARLY_FEASIBLE = 1e-3
# In widths: the largest breach of a limit that is put down to a solver's tolerance, and projected away.
SLIGHT_BREACH = 1e-6
# log₂ of the factor by which an objective must prove smaller than assumed, for the last solve to have lacked digits.
LOG_REFINEMENT_FALL = 20.0
# The factor by which rounding two equally good points may set their values apart.
MOST_ROUNDING_RATIO = 1e3
# Distances to snap from, in steps that move the residuals by their own size. At a gap of 1e-9, a distance times its
# multiplier is 1e-9 too, so the first tells the small ones from the large. The others are tried if that was too bold.
SNAP_DISTANCES = (1e-5, 1e-7, 1e-9)
# Ten times `AUXILIARY_TOL`: a ray's entries below this are noise, and its term constraints are this much stricter.
RAY_MARGIN = 1e-7
# In the search for dependent limits, one is tight if its slack is at most this many times the largest breach.
NEARLY_TIGHT = 1e3
# That search takes dense problems of so many limits, and so many of those, which keeps it to milliseconds.
MOST_DEPENDENT_LIMITS = 200
MOST_DEPENDENT_GROUPS = 20
# With blocks of so many columns, LAPACK's recursive QR factors a tall matrix about twice as fast as its usual one.
QR_BLOCK = 32

# ---------------------------------------------------------------------------------------------------------------------
# Repair of the multipliers

# A repair gains at least a digit or two, and a defect may have to fall by 27.
MOST_REPAIRS = 24
# Once the time is up, one factorisation and so many repairs with it are all that is still done.
MOST_LATE_REPAIRS = 4
# A repair that leaves this share of the defect calls for more digits or a new factor.
SLOW_REPAIR = 0.01
# A relative defect below this can be spread over all rows alike, which needs no factorisation.
SLIGHT_DEFECT = 1e-11
# A column that keeps this share of its terms as its defect has only noise for multipliers.
UNCANCELLED_DEFECT = 1e-3
# Moving the multiplier of a limit costs only its slack, and that of a loss only to second order.
CHEAP_MULTIPLIER = 1e3
# What a multiplier at the edge of its range may still move by, as a share of that range. Scaling all pays for it.
LEAST_FREEDOM = 1e-6
# Moving a multiplier by the defect costs nothing if its freedom is this many times that.
AMPLE_FREEDOM = 1e10
# A multiplier is not active if a change leaves less than the first share of it, or if it is below the second share of
# its natural size.
CANCELLED_MULTIPLIER = 0.01
INACTIVE_MULTIPLIER = 1e-6
# Takes up the defect along a direction that no free multiplier sees. A dense basis mixes that into all others, with
# rounding, so it needs more than `PIVOTED_SHIFT`.
REPAIR_SHIFT = 1e-19
# Anderson's acceleration needs a round for each norm that binds, and those are few.
MOST_OVERSHOOT_ROUNDS = 12
# How far inside their range those multipliers are aimed: clear of rounding, and not so far that the bound is useless.
OVERSHOOT_MARGINS = (1e-13, 0.1)

# ---------------------------------------------------------------------------------------------------------------------
# Factorisations. Each shift is relative to the diagonal.

# Tried in turn until a dense matrix factors.
CHOLESKY_SHIFTS = (0.0, 1e-15, 1e-13, 1e-11, 1e-9, 1e-6, 1e-3, 1.0)
# A pivot this far below its diagonal entry has only four digits left.
LOST_PIVOT = 1e-12
# Keeps a QR factor invertible along a direction that no row sees.
QR_SHIFT = 1e-18
# Elimination without pivoting leaves errors of about n·eps in a dependent column's pivot, and more in an equality's.
SPARSE_SHIFT = 1e-13
EQUALITY_SHIFT = 1e-11
# With pivoting, only what keeps a pivot from being exactly zero.
PIVOTED_SHIFT = 1e-26
# In a wide system, dividing by a diagonal entry this far below the largest would cost too many digits.
SMALL_DIAGONAL = 1e-9
# Iterative refinement mends one spoilt direction in each step.
MOST_REFINEMENTS = 20
# Relative residuals: one that is not worth refining, and one for which a more stable factorisation is tried.
ACCURATE_SOLVE = 1e-13
INACCURATE_SOLVE = 1e-8
# That one is slower, and is kept only if it is this many times more accurate.
WORTHWHILE_ACCURACY = 10.0
# Rounding leaves a residual of eps times the unknowns, so a right side counts as at least this share of them.
LEAST_RIGHT_SIDE = 1e-3
# The most long rows, or dependent columns of one component, that are each given a solve of their own.
MOST_DENSE_PARTS = 64
# Beyond this half width, pivoting within a band is slower than a sparse factorisation with a better ordering.
WIDEST_BAND = 32
# Pivoting was seen to fill about this many times more than an ordering for a symmetric factor.
PIVOTED_FILL = 8
# With more memory than this for each entry the factor is mostly fill, and pivoting would take minutes.
MOST_FILL = 100
# The dense layout finds rank more finely and ends on vertices, so it may be this many times slower than the sparse one.
DENSE_PREFERENCE = 2.0

# ---------------------------------------------------------------------------------------------------------------------
# The machine, in nanoseconds

# A multiplication and an addition: in BLAS, a band, a sparse factor, an SVD, and double-double arithmetic.
DENSE_TIME = 0.05
BANDED_TIME = 0.4
SPARSE_TIME = 0.8
SVD_TIME = 0.5
PRECISE_TIME = 2.0
# What any sparse factorisation and its solves spend on each unknown and entry.
TIME_PER_ENTRY = 30.0
# About what SciPy takes to study or cut up a matrix, however small.
NEGLIGIBLE_TIME = 2e6
# Up to this, a trial factorisation is the quickest way to learn the fill.
MOST_TRIAL_TIME = 5e7

# ---------------------------------------------------------------------------------------------------------------------
# Sweeps

# A block is large enough to hide the cost of calling into it, and small enough to stay in cache during a visit.
BLOCK_VALUES = 1 << 19
MOST_BLOCK_ROWS = 1 << 15
# Enough tasks to balance the threads, while their Gram matrices together stay within 128 MB.
MOST_TASKS = 256
MOST_TASK_SUM_VALUES = 1 << 24
# Our own kernels beat BLAS on narrow blocks: for the Gram matrix, and with enough rows also for a product.
MOST_KERNEL_GRAM_COLUMNS = 48
MOST_KERNEL_PRODUCT_COLUMNS = 128
MOST_KERNEL_TRANSPOSED_COLUMNS = 32
LEAST_KERNEL_ROWS = 4096
# Dask's workers have malloc return everything above 64 kB to the system at once, so larger temporaries fault each time.
MOST_DASK_BLOCK_ROWS = 8000
# Partial sums are joined this many at a time, so that the client receives one set however many chunks there are.
DASK_FAN_IN = 32
