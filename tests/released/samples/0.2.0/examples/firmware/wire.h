/* Gyrostat's wire format for a flight computer: frames, and as much msgpack as the messages need.
 * C99, no heap, no library. docs/protocol.md is the specification. */
#ifndef WIRE_H
#define WIRE_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#define WIRE_VERSION 1
#define WIRE_MAX 512 /* the longest frame that this peer takes or sends */

enum { WIRE_HELLO = 1, WIRE_WELCOME, WIRE_REFUSAL, WIRE_TELEMETRY, WIRE_COMMAND, WIRE_HOUSEKEEPING, WIRE_GOODBYE };

/* Reading past the end, or a value of the wrong type, sets `bad` and gives zero. Check it once, at the end. */
typedef struct {
    const uint8_t *next, *end;
    bool bad;
} wire_reader;

typedef struct {
    uint8_t bytes[WIRE_MAX];
    size_t length;
} wire_buffer;

/* Take one byte from the line. True if it ends an intact message, which `message` reads until the next call. */
bool wire_receive(wire_buffer *frame, uint8_t byte, wire_reader *message);

uint32_t wire_read_array(wire_reader *reader);
uint64_t wire_read_whole(wire_reader *reader);
float wire_read_number(wire_reader *reader);
uint32_t wire_read_flags(wire_reader *reader); /* the first 32 validity flags */

/* Start a message: an array of its kind, the version, the session and `fields` more. */
void wire_begin(wire_buffer *message, unsigned kind, uint32_t session, unsigned fields);
void wire_write_array(wire_buffer *message, unsigned count);
void wire_write_whole(wire_buffer *message, uint32_t value);
void wire_write_number(wire_buffer *message, float value);
void wire_write_true(wire_buffer *message);

/* Add the checksum, and put the frame on the line. */
void wire_send(wire_buffer *message, void (*put)(uint8_t));

#endif
