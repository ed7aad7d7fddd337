/* CubeSat firmware that knows nothing of Gyrostat: padded structs, two sync bytes and a 16-bit sum.
 * It detumbles with its coils, and then turns -z to the Sun with its wheels. */
#include <stddef.h>

#include "../firmware/board.h"

typedef struct {
    uint8_t sync[2];
    float mjd, rate[3], field[3]; /* rad/s, and a unit vector */
    uint16_t diodes[6], sum;      /* +x, -x, +y, -y, +z, -z; 4000 in full Sun */
} sensors_t;

typedef struct {
    uint8_t sync[2];
    float duty[3]; /* -1 to 1 */
    int16_t rpm[3];
    uint16_t sum;
} actuators_t;

static const float TICK = 0.5f, RPM_PER_NMS = 9.549f / 2.5e-5f, INERTIA[3] = { 0.04f, 0.04f, 0.01f };
static union { sensors_t as; uint8_t bytes[sizeof(sensors_t)]; } in;
static union { actuators_t as; uint8_t bytes[sizeof(actuators_t)]; } out;
static float rpm[3];
static bool detumbled;

static uint16_t sum(const uint8_t *bytes, size_t count)
{
    uint16_t total = 0;
    while (count--)
        total = (uint16_t)(total + *bytes++);
    return total;
}

static float clip(float value, float most)
{
    return value > most ? most : value < -most ? -most : value;
}

static void control(const sensors_t *s, actuators_t *a)
{
    const float *w = s->rate, *b = s->field;
    float sun[3], dark = 1.0f;
    for (int i = 0; i < 3; i++) {
        sun[i] = (float)(s->diodes[2 * i] - s->diodes[2 * i + 1]) / 4000.0f;
        dark -= sun[i] * sun[i];
    }
    detumbled |= w[0] * w[0] + w[1] * w[1] + w[2] * w[2] < 2.7e-3f; /* 3 deg/s, which the wheels can take up */
    /* The turn that takes -z to the Sun. With the Sun behind, any way round will do. */
    const float turn[3] = { sun[2] > 0.7f ? 1.0f : sun[1], -sun[0], 0.0f };
    for (int i = 0; i < 3; i++) {
        const int j = (i + 1) % 3, k = (i + 2) % 3;
        a->duty[i] = detumbled ? 0.0f : clip(12.0f * (w[j] * b[k] - w[k] * b[j]), 1.0f);
        if (detumbled && s->mjd > 60000.0f) { /* the wheels wait until the clock has been set */
            const float torque = INERTIA[i] * (0.02f * turn[i] * (dark < 0.5f) - 0.3f * w[i]);
            rpm[i] = clip(rpm[i] - torque * TICK * RPM_PER_NMS, 6000.0f);
        }
        a->rpm[i] = (int16_t)rpm[i];
    }
}

bool fly(uint32_t unused)
{
    (void)unused;
    for (const char *line = "ADCS READY\r\n"; *line; line++)
        board_put((uint8_t)*line);
    for (size_t have = 0;;) {
        const int byte = board_get();
        if (byte < 0)
            continue;
        in.bytes[have] = (uint8_t)byte;
        have = (have == 0 && byte != 0xAA) || (have == 1 && byte != 0x55) ? 0 : have + 1;
        if (have < sizeof in.bytes)
            continue;
        have = 0;
        if (in.as.sum != sum(in.bytes, offsetof(sensors_t, sum)))
            continue;
        out.as.sync[0] = 0x55, out.as.sync[1] = 0xAA;
        control(&in.as, &out.as);
        out.as.sum = sum(out.bytes, offsetof(actuators_t, sum));
        for (size_t i = 0; i < sizeof out.bytes; i++)
            board_put(out.bytes[i]);
    }
}
