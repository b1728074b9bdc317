"""What "optimal" allows for. Unlike `tuning`, these values decide what is claimed, and the manual states them."""

# The rounding of x.

# Beyond the tolerance, it excuses at most this share of what is reported.
MOST_EXCUSED = 1e-4
# The error of a value or of a short sum, in roundings of its terms' total size.
ROUNDINGS = 16
# A residual is exact within this many roundings of its row's terms, and √n more for summing them.
EXACT_ROUNDINGS = 8
# Terms that cancel by more than this, beside the spread of b, make no row exact: their rounding rivals the data.
MOST_CANCELLATION = 1e9
# The same beside the largest of b, for a fit that passes through every row.
MOST_CANCELLATION_AT_OUTLIER = 1e6
# For `certify`: coefficients this many times larger than a solution needs are excused only the solution's rounding.
NEEDLESS_SIZE = 10.0

# Broken limits. A limit may be broken by `FEASIBILITY` times its own terms, and by no more than the following.

# This share of how far it moves when the fit moves by its residuals. Large terms that cancel thus excuse nothing.
BREACH_PER_RESIDUAL = 1e-6
# Its own rounding, up to this share of the same; or whole, if its terms are at most `MODEST_TERMS` times the data's.
ROUNDED_BREACH_PER_RESIDUAL = 1e-4
MODEST_TERMS = 1e3
# A limit of zero on coefficients that are zero has no terms. This share of that movement stands in for them.
ZERO_LIMIT_MAGNITUDE = 1e-3
# A contradiction of fewer roundings than this may come from the user's own arithmetic, and proves nothing.
CONTRADICTION_ROUNDINGS = 64
# Limits depend on each other almost exactly if mending them takes a step this many times as long as their breach.
DEPENDENT_AMPLIFICATION = 1e5

# The defect.

# An entry of the cost could hide in a defect that is taken for zero, unless that defect is below this share of it.
RESOLVED_COST = 1e-8
# The least share of a direction that some terms must see, for their Gram matrix to measure it.
LEAST_VISIBLE = 1e-12
# The computed null vectors are accurate to this share of their length.
NULL_VECTOR_ACCURACY = 1e-26

# Weak directions.

# The residuals follow one if their t-ratio along it exceeds this, and what chance exceeds with the given probability.
WEAK_T_RATIO = 6.0
WEAK_PROBABILITY = 1e-5
# Under limits, one may lower the objective by this factor before that counts as more than chance.
WEAK_GAIN_UNDER_LIMITS = 1.3
