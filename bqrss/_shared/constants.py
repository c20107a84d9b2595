"""The constants that define the default estimator, each with what it buys.

They stand in the order of the method's steps. A constant that only steers a computation, such as a
tolerance or a step size, or that only decides whether a note is printed, stays beside its use.
Priors are on standardised data: numeric columns have sd 0.5, and the response sd 1.
"""

# The shape of the data, in rows for each column
FEW = 3  # under it, nothing is estimated on all columns without shrinkage
AMPLE = 10  # with so many, a scale on all columns does not collapse around a few rows
ADEQUATE = 20  # with so many, chains that hold all columns in the scale mix well

# Ties, groups and levels
TIED = 0.01  # a value that over this share of the rows have is tied: a line can come to rest on it
FEWEST_TIED = 5  # and over so many rows, since fewer coincide by chance in a small sample
MASS = 0.1  # a tied value with over this share is a mass, which breaks a location-scale model
FAR_MASS = 1.0  # a mass further from the other responses, in their quartile ranges, lies apart
SHORT_GROUP = 20  # with fewer rows, a group shows little of its own level or spread
RARE_LEVEL = 5  # a factor's level of fewer rows gets a firm prior in the scale, lest that collapse
COMMON_VALUE = 1 / 3  # a covariate's value with more of the rows, as 0 hours has, is its centre

# Step 1: the scale
KNEE = 0.04  # in typical scales: where the linear link bends away from 0. Saved draws rest on it
LEAST_SCALE = 1e-3  # in typical residuals; without a floor, ties make the likelihood unbounded
FLEXIBLE_FLOOR = 2.5  # the factor on the floor under a free density, which can itself narrow
LINK_MARGIN = 2.0  # by how much the log link's log likelihood must lead, since it can explode
EXPLODED_SCALE = 3  # a row's scale, in ranges of the response, that no data could have shown

# Step 1: the errors
NORMALITY_LEVEL = 0.01  # of the test of normal errors, which are kept unless plainly wrong
SPLINE_SD = 10.0  # of the log-spline's prior; a wider one lets a bounded response build a wall
SPIKING = 2 * MASS  # the wide sampler's Student errors take in a lesser mass, and spike on a larger
TAIL_ROWS = 8  # at least this many rows inform each of its tails

# Step 2: the priors' sds, and the horseshoe of wide data
INTERCEPT_SD = 100  # of the location's intercept: as good as flat
FLAT_SLOPE_SD = 1e6  # of an unshrunk slope, which is that large if columns are like years' powers
PROPENSITY_SD = 5  # of a propensity covariate's slope, which flat controls leave to its prior
UNSEEN_SD = 2  # of a slope that censored rows alone speak of, which would otherwise run off
SCALE_SD = 1.0  # of an unshrunk slope of the scale, which a flat prior would let collapse
EXPECTED_SLOPES = 5  # those that are not 0, at the global scale's prior median
ROWS_PER_SCALE_SLOPE = 10  # the scale holds no more slopes than the rows can carry
TEMPERING = 0.65  # the power of the likelihood that joins modes which the chains keep to

# Step 2: debiasing, with under AMPLE rows a column
EXACT_LEVERS = 0.7, 0.9  # columns a row, between which least squares grows too noisy and fades out
ROWS_PER_CHANCE_CONTROL = 100  # a lower bar for a column's controls would use up the rows
MISSED_SD = 0.4  # of the prior for the residuals' share that is missed signal, which few rows blur
LEAST_OWN_SHARE = 0.25  # of the residuals' variance that is the errors'; its root divides slopes
MOST_GAIN = 2  # of the step, lest draws that fit nearly every row blow it up

# Steps 1 and 2 with many rows
MANY_ROWS = 10_000  # with more, the shortcuts save more time than their checks take
SHORTCUT_TOLERANCE = 0.14  # the most sd, over the draws, of one's error in the log likelihood

# Step 3: the projection
SCALE_RANGE = 10  # a row's weight is within this factor of the median, so that no few rows rule

# Step 4: the discrepancy, whose size was chosen on the benchmarks' populations.
# It is learned at fixed levels, so that no level rests on which others were asked for.
GRID = (0.01, 0.05, 0.1, 0.25, 0.5, 0.75, 0.9, 0.95, 0.99)
# A check-loss line is smoothed over one sd of a fitted value, where the bias offsets the loss's
# own pull to the centre. Its curvature is taken over so many, which steadies it.
WINDOW = 1.5
ROUGHNESS = 0.9  # two levels' discrepancies have the prior correlation exp(-this * |z - z'|)
DISCREPANCY_SIZE = 0.45  # its prior median, times the root of the number of columns up to 8
DISCREPANCY_LOG_SD = 0.55  # the prior sd of its logarithm, which lets the data choose another
MODEL_SHARE = 0.65  # the most of a line's variance that the model's counts as, so the gap has some

# Step 4: the bounds
FARTHEST = 0.6  # in a check-loss line's sds; an interval that is off by so much still covers 0.91
LOSS_BOUND_LEVEL = 0.99  # the chance that the true line keeps within the bound, under normal errors
FEWEST_BEYOND_BOUNDS = 0.5  # rows past a level; with fewer, all levels have one check-loss line

# Step 5: the dependence that a fit allows for unasked
FEWEST_CLUSTERS = 16  # fewer estimate their variance too poorly, and are taken as given
FEWEST_DATES = 50  # which give 5 degrees of freedom
ALIKE = 0.1  # a lesser correlation of neighbours' signs narrows an interval by under a tenth
ALIKE_LEVEL = 1e-3  # of the test of that, so that independent rows keep their intervals
STRETCHES, STRETCH_ROWS = 20, 50  # the most, and their least length; slower change is no dependence

# Step 5: the design's sandwich
LEAST_DESIGN_RATIO = 0.4  # of variances; the draws also hold doubt that no design removes
MOST_LEVERAGE = 0.9  # a cluster that alone carries a column has leverage 1, and a total of 0
MOST_PERSISTENCE = 0.9  # of the dates' scores, as the cosines allow for it; 1 would divide by 0
FEWEST_DEGREES = 3  # with fewer, Student's tails leave the draws no variance

# Step 6: the selection
TEST_SHARE = 0.4  # of eps, as the level of a role's tests: 2 to 3% of useless terms then enter
ENTRIES = 3  # times eps: the most useless terms that a test may bring in, on average, in one fit
NEAR_ZERO = 0.3  # the eps at which a varying term leaves a level, as it does if |t| is under 1
NEGLIGIBLE = 0.25  # in sds of the errors: a term's role is "none" if a larger shift is ruled out
REFUTING_MARGIN = 0.05  # the share of the full line's check loss that any subset may add

# Population effects: the weights, and the correction that they give
ENOUGH_DONORS = 30  # effective rows, with which no few weights rule the answer
DONORS_SHARE = 0.2  # weights that keep this share of the effective rows are even, however few
MOST_IMBALANCE = 0.5  # in sds: what a level leaves that an eighth of the rows have, and no donor
SMOOTHING = 2.0  # over the rows' cube root, a kernel's sd; its bias then fades before the noise
WIDEST_KERNEL = 0.45  # in normal scores, so that few rows do not blur a tail into the middle
FEWEST_BEYOND_WEIGHTS = 3  # effective rows past a level; with fewer, a sample says little of it
