"""The sensors' data sheets: `[sensors]`. The plant draws its errors from them, and filters weigh by them."""

import math

from protocol.core.settings import Attitude, Axis, NonNegative, Positive, Settings, key


class Sensor(Settings):
    """What every sensor has. Between samples a reading is flagged invalid."""

    noise: NonNegative = key(0.0, "rad", "Standard deviation of each sample, on each axis.")
    resolution: NonNegative = key(0.0, "rad", "Quantisation step; zero is continuous.")
    rate_hz: Positive | None = key(None, "Hz", "Sample rate, rounded to whole ticks; by default every tick.")
    latency: float = key(0.0, "s", "Age of a sample when it is reported, rounded to whole ticks.", ge=0, le=10)

    def ticks_between_samples(self, period: float) -> int:
        return max(1, round(1 / (self.rate_hz * period))) if self.rate_hz else 1

    def ticks_late(self, period: float) -> int:
        return round(self.latency / period)


class RateSensor(Sensor):
    """A tachometer, or a module's gyro."""

    noise: NonNegative = key(0.0, "rad/s", "Standard deviation of each sample, on each axis.")
    resolution: NonNegative = key(0.0, "rad/s", "Quantisation step; zero is continuous.")


class Fitted(Sensor):
    """A sensor that a vehicle may lack."""

    fitted: bool = key(True, "", "Whether the vehicle has this sensor.")


class Mounted(Fitted):
    """A sensor that reports in its own axes."""

    mount: Attitude = key([1.0, 0.0, 0.0, 0.0], "", "Quaternion from sensor axes to body axes.")


class StarTracker(Mounted):
    """Reports the attitude of its own axes, and looks along its +z."""

    sun_exclusion: NonNegative = key(0.0, "rad", "Blind while the Sun is within this angle of the boresight.")
    max_rate: Positive | None = key(None, "rad/s", "Blind while the body turns faster than this.")


class Gyro(RateSensor, Mounted):
    """Reports the body rate."""

    bias: NonNegative = key(0.0, "rad/s", "Standard deviation of the bias at turn-on.")
    bias_walk: NonNegative = key(0.0, "rad/s", "Standard deviation of the bias's random walk after one second.")


class Magnetometer(Mounted):
    """Reports the geomagnetic field. A vehicle with magnetorquers has one by default."""

    noise: NonNegative = key(0.0, "T", "Standard deviation of each sample, on each axis.")
    resolution: NonNegative = key(0.0, "T", "Quantisation step; zero is continuous.")


class SunSensor(Mounted):
    """Reports the direction of the Sun while one of its heads sees it."""

    boresights: list[Axis] = key([[0.0, 0.0, 1.0]], "", "Where each head looks, in sensor axes.", min_length=1)
    field_of_view: Positive = key(math.pi, "rad", "Half-angle of each head; by default the whole sky.")


class Gnss(Fitted):
    """Reports Earth-fixed position and velocity, and the time of the fix."""

    noise: NonNegative = key(0.0, "m", "Standard deviation of position, on each axis.")
    resolution: NonNegative = key(0.0, "m", "Quantisation step of position; zero is continuous.")
    velocity_noise: NonNegative = key(0.0, "m/s", "Standard deviation of velocity, on each axis.")


class Sensors(Settings):
    """A sensor that is left out is ideal. The Sun sensor and GNSS are absent until their table is given."""

    star_tracker: StarTracker = key(StarTracker, "", "")
    gyro: Gyro = key(Gyro, "", "")
    gimbal_encoder: Sensor = key(Sensor, "", "One on each CMG. It wraps at half a turn.")
    rotor_tachometer: RateSensor = key(RateSensor, "", "One on each CMG.")
    wheel_tachometer: RateSensor = key(RateSensor, "", "One on each wheel.")
    magnetometer: Magnetometer | None = key(None, "", "")
    sun_sensor: SunSensor | None = key(None, "", "")
    gnss: Gnss | None = key(None, "", "")
    module_gyro: RateSensor = key(RateSensor, "", "One on each module.")
    module_tracker: Sensor = key(Sensor, "", "The attitude sensor on each module.")
