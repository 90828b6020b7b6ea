"""Every number that decides a choice, a rejection or a warning, with its reason.

What only sets a resolution, such as the size of a grid or of a batch, stays beside its code.
"""

# What kind of quantity a column is.
FEW_VALUES = 12  # kinds of value: so few can each be given a share, without a curve
COARSE_WHOLE, COARSE = 0.01, 0.04  # one step's share, from which rounding changes a likelihood
ATOM_COUNT, ATOM_SHARE = 4, 0.01  # a value seen so often is no accident of rounding
FEWEST_CONSTANT = 8  # equal counts above 0, of which a count family would hardly give so many
FEWEST_IN_SEASON = 3  # values, for a level and a spread with one to spare

# Which families are compared.
FEWEST_FOR_ENDS = 50  # with fewer values, a support that ends at the extremes is too narrow
FEWEST_FOR_SHAPE = 6  # distinct values, which leave a curve of four parameters something to miss
LEAST_PROPORTION = 0.05  # below it, a beta is a gamma with a bound that the data do not show
PREFERENCE = 2.0  # in BIC, which is weak evidence: for a count family if rounding is coarse
SHAPING_CUT = 0.01  # bounds that cut off so much shape a member as one more parameter would
UNNOTICED_CUT = 0.05  # observations that a bound may cut off, in a likelihood that ignores it

# Whether a marginal represents the data. A simulation feels the mean, the spread and the zeros.
MEAN_ERROR, SD_ERROR, ZERO_ERROR = 0.08, 0.135, 0.015  # the first two in standard deviations
CDF_CHANCE = 1.4  # over √n: Kolmogorov's distance at about 5%, for n independent values
LEAST_CDF_ERROR = 0.01  # always tolerated, or a long record would reject every family
MOST_CDF_ERROR, MOST_CDF_CHANCE = 0.044, 1.2  # dependence excuses no more than the larger
STUDY, STRAY = 200, 2.5  # the spread must hold in so many replications, by so many standard errors
FALSE_ALARM, FALSE_ALARM_IN_SEASONS = 0.05, 0.01  # the chance of rejecting a right family
MOST_SACRIFICED = 6.0  # log-likelihood given up to meet the moments: about what chance moves it by
PULLED_FROM, PULLED_TO = 10, 0.85  # of the tolerance: beyond hope, and safely inside
GROSS_ERROR, GROSS_CHANCE = 0.1, 1.5  # in a named family's cdf: the user chose it, so warn late

# Whether the data show an end of the support. A false one means that no busy day is ever drawn.
STRONG = 6.0  # in BIC: "strong" evidence, on the scale of Kass and Raftery (1995)
HEAP = 10  # equal values at an end, which an open tail hardly ever leaves
EMPTY_BY_CHANCE = 0.05  # that an open family would leave the space beyond the ends so empty
HARMLESS_TAIL = 1e-6  # the probability beyond the ends, if it is too small to change a result
ABSENT_BY_CHANCE = 0.01  # that a season lacks a value which it can give

# The order of the base, and how it is estimated.
HIGHEST_ORDER, MOST_REGRESSORS = 30, 600  # that are tried unasked, which keeps a fit to seconds
HIGHEST_SPARSE_ORDER = 5  # where gaps are many, since pairs' correlations disagree at long lags
OBSERVATIONS_PER_LAG = 3  # for each column, below which a coefficient is mostly noise
LAGS_CHECKED, LAG_ERROR = 10, 0.1  # BIC's order is raised while it misses an early lag by more
CHANCE = 3.0  # standard errors, which many comparisons at once seldom pass
NEGLIGIBLE_TIES = 0.01  # variance lost to ties, as a share of what one step leaves unexplained
FEWEST_COMPLETE = (0.25, 0.8)  # whole steps of one column, of several: with fewer, pairs do better
LIKELIHOOD_ERROR = 0.003  # for each row, beyond which a log-likelihood would mislead

# Whether a base gives the data's correlations.
CORRELATION_ERRORS = (0.1, 0.15)  # Spearman's, and Pearson's, which outliers move more
DISTORTED, RESTORED = 0.85, 0.7  # shares of those at which a base is moved, and to which
MOST_PAIRED = 50  # columns: the pairs grow as the square, and some would miss by chance

# Whether a base gets slow parts. Both its totals and the scores' spectrum must call for them.
FEWEST_FOR_MEMORY = 64  # values, an eighth of which is a time scale of a few steps
MOST_SLOW_STATE = 300  # columns × (order + time scales), beyond which a step is too slow unasked
TOTALS_MATTER, TOTALS_SUSPECT = 1.2, 0.1  # a ratio of variances that changes a result; its chance
MEMORY_CHANCE, SHARED_MEMORY_CHANCE = 0.02, 0.2  # by a test that errs low; once a column has it
EXPLAINED_AWAY = 0.2  # that chance, without a bend or a shift in level: no sign is left
CYCLE = 6.0  # times the power around it, at the lowest frequency: a chance of under 1%
FEWEST_REPEATS, UNREPEATED_CYCLE = 2.5, 40.0  # with fewer, a cycle is much like any slow swing
CYCLE_SHARE = 0.1  # of the scores' variance: with less, seasons cost more than they explain
NAMED_CYCLE = 0.02  # likewise, from which a slow cycle is named
SHORT_ORDER = 3  # what must explain the rest, beside cycles, where totals are missed widely

# How slow parts are fitted.
TOTALS_FLOOR = 0.05  # added to the error of a log variance, or the shortest spans would decide all
MEMORY_BENDS = (
    2.0,
    0.2,
)  # in log shares, off a power law: if they are free, and if they follow one
MEMORY_SLOPE, MEMORY_LEVEL = 3.0, 9.0  # likewise: weak pulls, to equal shares and a usual size
POWER_LAW_MISFIT = 4.0  # squared standard errors: about what its fewer parameters lose by chance
SLOWEST_FALL = 0.75  # of a share to the last, beyond the record: that of a Hurst exponent of 0.9
ECHO = 0.01  # a false partial autocorrelation that weighs as much as a standard error in a total
HARMLESS_DIP, DIP = 0.03, 0.01  # likewise, of a correlation below the short base's own
HARMLESS_DEVIANCE = 0.005  # for each value: so much more error of prediction is not worth more lags
STRONGEST_FAST = 0.98  # of the partials that taking the slow parts away may leave

# Whether marginals and base are fitted together. A long record loses little in stages.
MOST_VALUES, MOST_VALUES_OF_SPECIAL = 200_000, 20_000  # the second where a cdf is an iteration
MOST_PARAMETERS, MOST_WORK = 80, 2e7  # and times the values: a round costs a gradient for each
LONG_SEARCH, HOPELESS_ORDER = 10_000, 10  # past so many values, skip orders so much worse in BIC
WORSE_TOGETHER = 1.5  # times its misfit alone, since a named family may misfit however it is fitted

# When a search has converged.
SOUGHT_GAIN, ACCEPTED_GAIN = 1e-7, 1e-3  # log-likelihood: 0.0005 and 0.05 standard errors
ARTAFIT_GAIN, ALTERNATING_GAIN = 1e-3, 0.1  # smaller shares follow the objective's kinks, not data
HARMLESS_DRIFT = 0.1  # of ARTAFIT's base from the scores' own, which changes little in a sample
FLAT_SLOPE = 1e-4  # of a copula's mean log density, where rounding ends a line search

# What is warned of. Each is large, so that stationary data seldom get a warning.
FEWEST_PAIRS = 5  # values that directly follow another
SORTED_SHARE = 0.97  # of the moves, net, that go one way
SEASON_SHARE, TREND_SHARE = 0.2, 0.2  # of the scores' variance
TREND_ERRORS = 5.0  # standard errors, which dependence leaves poorly known
PERSISTENT_LAG, FEWEST_INDEPENDENT = 0.8, 8  # lag 1 of a wandering level, and what it is worth
TOTALS_MISSED, TOTALS_CHANCE = 2.0, 1e-4  # a ratio of variances, at any of a dozen spans
HEAVY_TIES = 0.05  # the chance that two observations are equal, which weakens a copula's ranks
MISSED_CORRELATION, MISSED_SD = 0.05, 0.15  # by a process that is fitted to match them
ROWS_CROSSED = 0.5  # in a sample as long as the data: with fewer, they may keep an order by chance
FEWEST_CROSSINGS, FARTHEST_GAP = 3, 8  # among the draws; and from zero, in standard deviations
LOST_LINK = 0.3  # a correlation with an angle's direction, which a model of its turns drops

# How an angle is modelled. The first two are lengths of a mean unit vector.
KEEPS_DIRECTION, FOLLOWS = 0.25, 0.5  # of its turns; and of its difference from another angle
JUMPS = 0.2  # what crossing the cut adds to the scores' moves, if it is modelled by its turns

# Which cycles a learned model gets. A wave's power is beside the median of the spectrum around it.
CYCLE_POWER, WAVE_POWER = 14.0, 5.0  # by chance about 1% for a cycle, and 3% for a further wave
SHARP_CHANCE = 1e-7  # for the means at the phases of one of 400 whole periods
LEAST_CYCLE_SHARE, LEAST_UNNAMED_SHARE = 0.002, 0.02  # of the scores' variance
FEWEST_TURNS, FEWEST_UNNAMED_TURNS = 1.9, 4.0  # in the record: with fewer, it is like a slow swing
FEWEST_TURNS_OF_PEAK = 12  # for the spectrum's highest point to be tried, if it has no line
MOST_CYCLES, MOST_WAVES = 6, 160  # which keeps a step quick
MOST_IN_SEASON, FEWEST_FOR_SEASON = 200, 10  # seasons for a normal rival, and values in each
MANY_SEASONS = 60  # beyond which each needs ten times that: small ones are slow to fit, and noisy
LEAST_SEASON_SHARE = 0.005  # of the variance, from which that rival gets them
RESTING_SHARE, RESTING_PART = 0.05, 0.5  # of all values; and of those, that the clock must explain
STRAYS_IN_CELL, RESTING_ELSEWHERE = 0.1, 0.25  # other values then, and a quarter of that in all
RESTING_CHANCE = 1e-3  # that a part of a cycle shows only the value at rest, though it has others

# What a learned model takes, and how it is chosen.
FEWEST_LEARNED, FEWEST_FOR_BEST = 100, 250  # values in each column: if asked for, and to be tried
MOST_LEARNED_COLUMNS, MOST_COVARIATES, MOST_LEVELS = 32, 32, 60
MOST_LEARNED_ROWS, MOST_LEARNED_VALUES = 1 << 18, 1 << 20  # beyond these, the latest rows serve
WIDE_TIE, MOST_TIES = 0.015, 16  # a value's share, from which the memory takes it as one score
ON_TARGET, WITHIN_BAND = 1.15, 2.0  # ratios of an outcome: always; and if the data's is in the band
CLEAR_MISS, CLEAR_GAIN = 3.0, 3.0  # standard errors: of a normal base's outcome; of held-out gain
MUCH_BETTER = 0.5  # of a normal base's error: then any miss of its own counts against it
BETTER_BY, BETTER_SHARE = 0.02, 0.8  # the learned error must be so much less, and at most this part

# Arrivals: the grid.
IN_INTERVAL = 10  # arrivals that share the typical one's interval: a burst of fewer causes no queue
MOST_RATES = 20_160  # a week of half minutes
MOST_INTERVALS = 1 << 20  # in the log, so that a fit takes seconds

# Arrivals: the profile.
PATTERN_SCORE = 3.5  # standard deviations by which turns agree, which chance passes 3% of the time
PATTERN_RATIO = 12  # of the variance between hours to that between turns, if turns are few
NIGHT_HOURS = 4  # that are always empty, and so make a daily cycle
CLEAR_WEEKEND = 6  # standard deviations of other days' totals
LINE_POWER, FEWEST_LINE_TURNS = 8, 3  # above the log of the number of frequencies tried
CLOSED_ARRIVALS = 12  # that were due in an empty stretch
JUMP_PENALTY = 2  # in log-likelihood, above the log of the number of places for one
FREEDOM_PENALTY = 1.4  # for each degree: Akaike's 1 undersmooths
TURNS_FOR_HOURLY = 1.75  # with fewer, hourly means would replay most of the busyness

# Arrivals: silences.
MISSING_CHANCE = 0.02  # that a log has some day so quiet
OUTAGE_ARRIVALS, OUTAGE_RATIO = 40, 8  # that were due; and over those of the other long silences

# Arrivals: spacing, busyness and marks.
SPACING_SCORE, LEAST_BATCHING = 4, 1.12  # standard errors; and the variance over Poisson's
MOST_TO_A_TICK = 4  # arrivals, beyond which rounding hides batches
FINE_TICKS = 5  # in a typical gap, from which rounding barely changes the ratio of two
FEWEST_FOR_REGULAR = 4  # arrivals in a total, for the formula of its variance
BUSYNESS_CHANCE = 0.02  # of adding one to a Poisson log
LEAST_OVERDISPERSION = 1.02  # less comes from the profile's own steps, and moves no queue
BETTER_TAIL = 0.04  # in the mean log ratio of the waits
MOST_RESCALED = 1.25  # the factor by which the waits may move the variance from the counts'
EVENLY_SPACED, FEW_LACKING = 0.01, 0.02  # the variance of gaps of mean 1; a share of the rows
MISSED_WAIT = 1.5
CUT_CHANCE = 1e-4  # for one cut, of the several hundred that are tried
PRESSURE_CHANCE, STREAK_SCORE = 0.002, 3.3  # with which independent marks get either in 1% of logs
FEWEST_FOR_BRAKE, BRAKE_DRIFT = 1000, 0.02  # arrivals; and how far it may move the mean work
FEWEST_IN_LEAF, MOST_MARK_ROWS = 50, 50_000

# Censored values.
NEGLIGIBLY_NEGATIVE = 1e-6  # the chance below zero that a family for positive data may have
COARSE_LIFETIME = 0.2  # standard deviations: a finer step adds under 0.4% to the variance
FAR_BEYOND = 0.05  # of the model, above all the data: its mean is then mostly a guess
SURVIVAL_GAP, SURVIVAL_SCORE = (
    0.05,
    1.63,
)  # from Kaplan and Meier's curve; and Kolmogorov's 1% point
