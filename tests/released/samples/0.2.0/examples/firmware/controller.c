#include "controller.h"

#define KP 4.0f         /* N m, on the quaternion's vector part */
#define KD 7.0f         /* N m s */
#define MAX_TORQUE 0.2f /* N m */

static const float AXES[WHEELS][3] = {
    { 0.8165f, 0.0f, 0.5774f },
    { 0.0f, 0.8165f, 0.5774f },
    { -0.8165f, 0.0f, 0.5774f },
    { 0.0f, -0.8165f, 0.5774f },
};

void control(const float attitude[4], const float rate[3], float motor[WHEELS])
{
    float sign = attitude[0] < 0.0f ? -1.0f : 1.0f; /* the short way round */
    float worst = MAX_TORQUE, total = 0.0f;

    /* This pyramid's pseudo-inverse is 3/4 of its transpose, and the body feels the opposite of a motor's torque. */
    for (int wheel = 0; wheel < WHEELS; wheel++) {
        motor[wheel] = 0.0f;
        for (int axis = 0; axis < 3; axis++)
            motor[wheel] += 0.75f * AXES[wheel][axis] * (KP * sign * attitude[1 + axis] + KD * rate[axis]);
        float size = motor[wheel] < 0.0f ? -motor[wheel] : motor[wheel];
        worst = size > worst ? size : worst;
        total += size;
    }
    for (int wheel = 0; wheel < WHEELS; wheel++) /* the comparison is false for NaN too */
        motor[wheel] = total < 1e30f ? motor[wheel] / worst * MAX_TORQUE : 0.0f;
}
