/* The session: call until welcomed, then answer each telemetry with a command. */
#include "board.h"
#include "controller.h"
#include "wire.h"

#define PERIOD_NS 50000000u
#define CALL_EVERY_MS 100u
#define TIMEOUT_MS 5000u
#define READINGS (4 + 3 + WHEELS) /* star tracker, gyro, tachometers */
#define TRACKER_AND_GYRO 0x3u     /* their validity flags */

/* CMGs, wheels, magnetorquers, thrusters, modules, star tracker, gyro. The counts that are left out are zero. */
static const uint8_t COUNTS[] = { 0, WHEELS, 0, 0, 0, 1, 1 };

static wire_buffer incoming, outgoing;

static void call(uint32_t sender)
{
    wire_begin(&outgoing, WIRE_HELLO, 0, 4);
    wire_write_whole(&outgoing, sender);
    wire_write_whole(&outgoing, PERIOD_NS);
    wire_write_array(&outgoing, sizeof COUNTS);
    for (unsigned i = 0; i < sizeof COUNTS; i++)
        wire_write_whole(&outgoing, COUNTS[i]);
    wire_write_true(&outgoing); /* our numbers are float32 */
    wire_send(&outgoing, board_put);
}

/* The controller has no memory, so a repeated tick gets the same answer by itself. One with memory must
 * keep its last command and send that again. */
static void answer(wire_reader *telemetry, uint32_t session)
{
    float readings[READINGS], motor[WHEELS];
    uint32_t tick = (uint32_t)wire_read_whole(telemetry);
    wire_read_whole(telemetry); /* the time */
    bool valid = (wire_read_flags(telemetry) & TRACKER_AND_GYRO) == TRACKER_AND_GYRO;
    if (wire_read_array(telemetry) != READINGS)
        return;
    for (int i = 0; i < READINGS; i++)
        readings[i] = wire_read_number(telemetry);
    if (telemetry->bad)
        return;

    control(readings, readings + 4, motor);
    wire_begin(&outgoing, WIRE_COMMAND, session, 2);
    wire_write_whole(&outgoing, tick);
    wire_write_array(&outgoing, WHEELS);
    for (int wheel = 0; wheel < WHEELS; wheel++)
        wire_write_number(&outgoing, valid ? motor[wheel] : 0.0f);
    wire_send(&outgoing, board_put);
}

bool fly(uint32_t sender)
{
    uint32_t session = 0, heard = 0, called = board_milliseconds() - CALL_EVERY_MS;
    for (;;) {
        uint32_t now = board_milliseconds();
        if (session == 0 && now - called >= CALL_EVERY_MS) {
            call(sender);
            called = now;
        } else if (session != 0 && now - heard > TIMEOUT_MS) {
            return false;
        }

        wire_reader message;
        int byte = board_get();
        if (byte < 0 || !wire_receive(&incoming, (uint8_t)byte, &message))
            continue;
        uint32_t fields = wire_read_array(&message);
        uint64_t kind = wire_read_whole(&message);
        uint64_t version = wire_read_whole(&message);
        uint32_t theirs = (uint32_t)wire_read_whole(&message);
        if (message.bad || version != WIRE_VERSION)
            continue;

        if (session == 0 && kind == WIRE_WELCOME && wire_read_whole(&message) == sender) {
            session = theirs;
            heard = now;
        } else if (session == 0 && kind == WIRE_REFUSAL) {
            return false;
        } else if (session != 0 && theirs == session && kind == WIRE_TELEMETRY) {
            heard = now;
            answer(&message, session);
        } else if (session != 0 && theirs == session && kind == WIRE_GOODBYE) {
            return fields == 3 || *message.next == 0xA0; /* no reason, or an empty one */
        }
    }
}
