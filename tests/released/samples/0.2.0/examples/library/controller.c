/* A controller in the shape that Simulink's code generator gives: global structs, initialize and step.
 * No generator made it.     cc -O2 -shared -fPIC -o controller.so controller.c */

typedef struct {
    double attitude[4]; /* scalar last */
    double rate[3];
    unsigned char tracker_valid;
} ExtU_controller_T;

typedef struct {
    double torque[4];
} ExtY_controller_T;

ExtU_controller_T rtU;
ExtY_controller_T rtY;

static const double AXES[4][3] = { { 0.8165, 0, 0.5774 }, { 0, 0.8165, 0.5774 }, { -0.8165, 0, 0.5774 }, { 0, -0.8165, 0.5774 } };
static double kp, kd, error[3];

void controller_initialize(void)
{
    kp = 1.0;
    kd = 5.0;
}

void controller_step(void)
{
    for (int i = 0; i < 3 && rtU.tracker_valid; i++)
        error[i] = rtU.attitude[3] < 0 ? -rtU.attitude[i] : rtU.attitude[i];
    for (int wheel = 0; wheel < 4; wheel++) {
        double torque = 0;
        for (int i = 0; i < 3; i++)
            torque += 0.75 * AXES[wheel][i] * (kp * error[i] + kd * rtU.rate[i]);
        rtY.torque[wheel] = torque > 0.2 ? 0.2 : torque < -0.2 ? -0.2 : torque;
    }
}
