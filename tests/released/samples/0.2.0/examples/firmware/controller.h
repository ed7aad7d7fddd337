/* Quaternion PD control on the four wheels of scenario.toml, in single precision. */
#ifndef CONTROLLER_H
#define CONTROLLER_H

#define WHEELS 4

/* The motor torques that turn the vehicle to the identity attitude. Finite and within limits for any input. */
void control(const float attitude[4], const float rate[3], float motor[WHEELS]);

#endif
