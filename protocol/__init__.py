"""What plant and flight software agree on: messages, framing, links, the vehicle and conventions.

SI and radians throughout. Quaternions are Hamilton, scalar first, and rotate body vectors into the
inertial frame. The command that answers telemetry `k` acts from tick `k` to tick `k + 1`.
"""
