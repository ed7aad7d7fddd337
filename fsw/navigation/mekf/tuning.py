"""Every tuning number of the MEKF, with its unit and its reason. A number with no unit is a ratio.

All types of navigation share three more: the keys `model_noise` and `lost_beyond`, and `motion.MODEL_ERROR`.
Import these numbers by name from this module, since that is how the kernel cache notices a change to one.
"""

from fsw.sensors.observations import MISSED_SAMPLES
from protocol.core.units import DEGREE

# --- The defaults of the keys in [fsw.navigation]

DEFAULT_GATE = 30.0  # NIS. With three degrees of freedom, chance exceeds it about once in a million samples
DEFAULT_RESTART_AFTER = 3.0  # s of rejections before the filter acts, so that a burst of outliers passes
DEFAULT_RATE_ERROR = 0.005  # prior sigma of a gyro's scale factor and alignment, for an uncalibrated unit
DEFAULT_ALIGNMENT = 2.5 * DEGREE  # rad; prior sigma of the mount of a coarse direction sensor
DEFAULT_ALIGNMENT_IN_LAB = 0.5 * DEGREE  # rad; smaller, since a bench can be levelled and surveyed
DEFAULT_MAGNETOMETER_BIAS = 500e-9  # T; prior sigma, for the vehicle's own field that no data sheet knows
DEFAULT_MAGNETOMETER_SCALE = 0.02  # prior sigma of the scale factor, for soft iron that no data sheet knows

# --- Propagation

MODEL_ERROR_LASTS = 5.0  # s. Without a gyro, an error of the modelled torque is correlated for about this long
RATE_PERTURBATION = 1e-6  # rad/s for differencing the model: far above round-off, and far below any curvature
LINEAR_RATE_CHANGE = 0.5  # of the rate. If one cycle changes it by more, the model's Jacobian means nothing
LARGEST_RATE_JACOBIAN = 2.0  # length of a column. A longer one would blow the covariance up, and is not used
SILENT_AFTER = MISSED_SAMPLES + 0.5  # sample intervals before a sensor counts as silent; the half allows for jitter

# --- The lead gyro. Its "usual" innovation is the running root mean square of the innovation's length

GYRO_AVERAGING = 0.05  # weight of a sample in the running means, which thus span about 20 samples
USUAL_PER_NOISE = 6  # mean square innovation per noise variance: two samples differ, on three axes
GYRO_NOISE_DIVISOR = 12  # the noise variance is at least the mean square over this, which takes half of it as noise
REAL_CHANGE_SIGMAS = 6.0  # of noise. A smaller change of rate says nothing of the scale factor
JUMP_RATIO = 4.0  # times usual. A larger innovation is a jump, and counts as only this much in the means
JUMP_MODEL_SHARE = 0.5  # of the modelled change of rate, added to that threshold since a manoeuvre is no jump
GLITCH_RATIO = 14.0  # times usual. A larger innovation is rejected once, since a real change would persist
LEAST_GLITCH = 0.5 * DEGREE  # rad/s. A smaller glitch does little harm, and an ideal gyro has no usual size
JUMP_ENDED = 0.3  # of a jump. If the next innovation is smaller, the jump was no lasting torque
BIAS_STEP_AGE = 3  # sample intervals for which a step of the bias is taken to have acted before it is noticed
WITNESS_VARIANCES = 200  # a second gyro can rule a jump out if the jump squared exceeds so many of its variances
WITNESS_DIVISOR = 4  # the second gyro saw nothing if its own innovation is below the jump over this
ALTERNATING_SHARE = 0.6  # of the mean square that must alternate in sign, as noise does, to blame the gyro
NOISY_FACTOR = 25.0  # times the data sheet's variance, or five sigmas, from which a sensor is degraded
STEPPED_NOISE_FACTOR = 2 * NOISY_FACTOR  # at least, after a jump of one gyro alone, so that it loses the lead
FAST_SENSOR_INTERVAL = 2.0  # s. Samples that come this often keep the modelled rate good without the lead gyro

# --- Fusing a sample

COVARIANCE_FLOOR = 1e-10  # of the innovation covariance's trace, added so that round-off leaves it positive
LEAST_DIRECTION_SIGMA = 1e-5  # rad. The models of the Sun and the field are no better
ALIGNMENT_WANDER_TIME = 50.0  # s over which the products of calibration errors, which the Jacobian omits, change
SECOND_ORDER_SHARE = 0.5  # of attitude variance times predicted variance, as for the square of a Gaussian
LONG_GAP_INTERVALS = 10  # sample intervals of silence after which a sensor's statistics start again
LONG_GAP = 60.0  # s; the least such silence, so that a fast sensor keeps them through a short one
NOISE_ADAPTATION = 0.1  # step of the noise factor's logarithm, so that it settles in some tens of samples
NOISE_MARGIN = 1.5  # times the expected scatter before the factor grows, so that a healthy sensor stays at 1
NOISE_CLIP = 9.0  # times the expected scatter that one sample may count for, so that an outlier does little
TREND_SAMPLES = 16  # in the running mean of the whitened innovations, which shows errors too small for the gate
TREND_LIMIT = 45.0 / (2 * TREND_SAMPLES - 1)  # the square of that mean that chance gives once in a billion
SUDDEN_WITHIN = 1.0  # s after an accepted sample in which a rejection is sudden, however fast the sensor is

# --- The covariance reset

DOMINANT_SHARE = 0.9  # of the attitude's variance. Above it, one axis is taken to be unobserved
LINEAR_ATTITUDE_SIGMA = 0.01  # rad. An attitude that is known this well has no curvature worth correcting

# --- Starting, and the multiple-model bank

HYPOTHESES = 8  # about one direction. They are 45 deg apart, so one is near enough to converge
LIKELIHOOD_TEMPER = 4.0  # divides the log-likelihoods, since the model is never exact
INDEPENDENT_AFTER = 2.0  # s. Closer samples share their errors, and count as one in a likelihood
COLLAPSE_SHARE = 0.2  # of the best filter's attitude variance. A bank that spreads less adds nothing to it
LOST_SIGMA = 1.0  # rad. A filter this uncertain cannot linearise a direction, and starts again
UNKNOWN_RATE_SIGMA = 10 * DEGREE  # rad/s; prior sigma of the rate, which covers a tumble after release
START_SIGMA = 10 * DEGREE  # rad; least prior sigma after a start from directions, which covers their mounts
START_DIRECTION_FACTOR = 4  # times a lone direction's variance, so that fusing that same sample counts it once
LARGEST_START_VARIANCE = 0.1  # rad^2 across a lone direction, beyond which the first update is not linear
START_ATTITUDE_FACTOR = 1e4  # times an attitude sample's variance, so that fusing that same sample counts it once
LEAST_START_ATTITUDE_VARIANCE = 1e-4  # rad^2 added to that, for an ideal sensor
LARGEST_START_ATTITUDE_VARIANCE = 1.0  # rad^2; the limit of that, beyond which the first update is not linear
PAIR_WITHIN = 10.0  # s for which the gyro may propagate one direction while it waits for a second
PAIR_SIGMAS = 2  # the spread of a pair of directions is so many sigmas of the attitude that they give
LARGEST_PAIR_SPREAD = 25 * DEGREE  # rad. Directions that are nearer to parallel than this allows make no start
PAIR_MISFIT_SIGMAS = 3  # by which the angle between two directions may differ from that between their references
LEAST_PAIR_MISFIT = 0.05  # rad that is allowed besides, for the gyro's error between the two samples
TRUSTED_SHARE = 0.02  # of the prior sigma that sensors keep if they agree at the start; calibrating them adds noise
DISTRUST_ALIGNMENT_VARIANCES = 4  # added to the attitude when that trust ends: two sigmas of a shared misalignment

# --- The floor under the reported uncertainty, which the linearised covariance undercuts while directions calibrate

FLOOR_DECAY_TIME = 150.0  # s; about as fast as the real error shrinks
LARGEST_FLOOR = 2.5  # times `alignment`. A larger error is not one of calibration, and goes quickly
LARGEST_START_FLOOR = 6 * DEGREE  # rad, after a start from two directions; below that at which the attitude is known

# --- Sensor voting

LEAST_SILENCE_INTERVAL = 0.3  # s; taken as a faster sensor's interval, so that a brief dropout keeps its vote
WITNESS_SIGMAS = 3  # of its own innovation, which a witness's evidence must exceed
ESTIMATE_MISFIT_FACTOR = 2  # a witness must be so many times nearer to one side than to the other to take it
VERIFIED_ALIGNMENT = 1 * DEGREE  # rad that a witness may be off by just after an attitude sensor has confirmed it
UNVERIFIED_ALIGNMENT = 10 * DEGREE  # rad more that it may be off by with no such check
VERIFIED_FOR = 600.0  # s over which the first grows into the second, as the reference directions move
PAIR_ALIGNMENT_GROWTH = 2  # times the verified alignment that two witnesses gain in that time; they seldom err alike
ESTIMATE_SIGMAS = 5  # of the filter's attitude, allowed for since witnesses are calibrated against that attitude
INFLATION_ALLOWANCE = 3  # times the innovations that lately inflated the attitude, which may have dragged it as far
REMEMBERED_INFLATIONS = 64  # a bound on the memory of those
SIGNIFICANT_DISAGREEMENT = 2 * VERIFIED_ALIGNMENT  # rad. Directions cannot judge a smaller error of a tracker
GROSS_ERROR = 20 * DEGREE  # rad. A direction's innovation beyond this is too far from linear to be fused
GROSS_STRENGTH_ERROR = GROSS_ERROR / 2  # share of the field's strength. No attitude explains it, so it is the sensor's
DOUBT_SHARE = 1 / 3  # of a disputed error that stays in the uncertainty: the root of the chance that the tracker errs
STEP_STEADY_SHARE = 0.3  # of its size, by which an innovation may change and still be a step and not a drift
STEP_STEADY_SIGMAS = 3  # or by so many sigmas of noise, if that is more
STEP_SIGMAS = 8  # at least, in the first innovation of a step. A drift crosses the gate at about 5.5
PROBATION_SAMPLES = 10  # in a row that an outvoted sensor must pass, so that it does not come and go
PROBATION_TIME = 10.0  # s that those samples must also span
RETURN_DIVISOR = 3  # its error must fall to what it was over this, since a gate that has widened proves nothing

# --- Covariance inflation

INFLATION_MARGIN = 2  # times an innovation, as the sigma of the one state that is blamed, so that it passes the gate
SCALE_INFLATION_DIVISOR = 2  # a magnetometer's scale factor gets its bias's sigma over this, as the less likely cause
ALONG_FIELD_SHARE = 0.5  # of a magnetometer's innovation. With more along the field, its strength is what is wrong
WEAK_AXIS_FACTOR = 5.0  # how much further the attitude may have strayed about a direction than across it
DRIFT_MARGIN = 1.5  # times the rate at which a rejected innovation grew, as the sigma of the gyro's bias
TREND_DRIFT_MARGIN = 3  # the like for a trend, which is larger since fusing has hidden most of the drift
LEAST_DRIFT_TIME = 10.0  # s over which a trend is taken to have grown, or a fast sensor would imply a wild drift
LARGEST_DRIFT = 0.3 * DEGREE  # rad/s that one direction sensor may lay to the gyro at a time

# --- Events

REPORT_EVERY = 60.0  # s between looks at the sensors' noise and the magnetometers' biases, which change slowly
IDEAL_SENSOR_FLOORS = 2  # times the noise floor's variance. Below it a sensor is ideal, and is never called noisy
BIAS_REPORT_VARIANCES = 25  # a magnetometer's bias is reported when it has changed by five sigmas,
BIAS_REPORT_SHARE = 0.1  # and the change squared is this share of the last report's square, so that events are few,
LEAST_BIAS_REPORT = 100e-9  # and by this many T, below which it hardly affects the attitude
