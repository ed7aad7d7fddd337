#include "wire.h"

/* The CRC-32 of zlib and Ethernet. An STM32's CRC unit computes another variant unless told to reflect. */
static uint32_t crc32(const uint8_t *bytes, size_t length)
{
    uint32_t crc = 0xFFFFFFFFu;
    while (length--) {
        crc ^= *bytes++;
        for (int bit = 0; bit < 8; bit++)
            crc = (crc >> 1) ^ (crc & 1 ? 0xEDB88320u : 0);
    }
    return ~crc;
}

/* Undo COBS in place. Returns the length, or zero if the bytes are not COBS. */
static size_t unstuff(uint8_t *bytes, size_t length)
{
    size_t in = 0, out = 0;
    while (in < length) {
        size_t code = bytes[in++];
        if (in + code - 1 > length)
            return 0;
        for (size_t i = 1; i < code; i++)
            bytes[out++] = bytes[in++];
        if (code < 0xFF && in < length)
            bytes[out++] = 0;
    }
    return out;
}

bool wire_receive(wire_buffer *frame, uint8_t byte, wire_reader *message)
{
    if (byte != 0) {
        if (frame->length < WIRE_MAX) /* the tail of a longer frame is lost, so its checksum will fail */
            frame->bytes[frame->length++] = byte;
        return false;
    }
    size_t length = unstuff(frame->bytes, frame->length);
    frame->length = 0;
    if (length <= 4 || crc32(frame->bytes, length) != 0x2144DF1Cu) /* the CRC of any message with its own CRC */
        return false;
    message->next = frame->bytes;
    message->end = frame->bytes + length - 4;
    message->bad = false;
    return true;
}

static uint64_t fail(wire_reader *reader)
{
    reader->bad = true;
    return 0;
}

static uint64_t take(wire_reader *reader, unsigned count)
{
    uint64_t value = 0;
    if ((size_t)(reader->end - reader->next) < count)
        return fail(reader);
    while (count--)
        value = value << 8 | *reader->next++;
    return value;
}

uint32_t wire_read_array(wire_reader *reader)
{
    uint64_t tag = take(reader, 1);
    return (uint32_t)((tag & 0xF0) == 0x90 ? tag & 0x0F : tag == 0xDC ? take(reader, 2) : fail(reader));
}

static int64_t integer(wire_reader *reader, unsigned tag)
{
    if (tag < 0x80 || tag >= 0xE0)
        return (int8_t)tag;
    if (tag >= 0xCC && tag <= 0xCF)
        return (int64_t)take(reader, 1u << (tag - 0xCC));
    switch (tag) {
    case 0xD0: return (int8_t)take(reader, 1);
    case 0xD1: return (int16_t)take(reader, 2);
    case 0xD2: return (int32_t)take(reader, 4);
    case 0xD3: return (int64_t)take(reader, 8);
    default: return (int64_t)fail(reader);
    }
}

uint64_t wire_read_whole(wire_reader *reader)
{
    int64_t value = integer(reader, (unsigned)take(reader, 1));
    return value < 0 ? fail(reader) : (uint64_t)value;
}

float wire_read_number(wire_reader *reader)
{
    unsigned tag = (unsigned)take(reader, 1);
    if (tag == 0xCA) {
        union { uint32_t bits; float value; } narrow = { (uint32_t)take(reader, 4) };
        return narrow.value;
    }
    if (tag == 0xCB) {
        union { uint64_t bits; double value; } wide = { take(reader, 8) };
        return (float)wide.value;
    }
    return (float)integer(reader, tag);
}

uint32_t wire_read_flags(wire_reader *reader)
{
    uint32_t flags = 0;
    unsigned count = (unsigned)(take(reader, 1) == 0xC4 ? take(reader, 1) : fail(reader));
    for (unsigned i = 0; i < count; i++) {
        uint32_t byte = (uint32_t)take(reader, 1);
        flags |= i < 4 ? byte << 8 * i : 0;
    }
    return flags;
}

static void append(wire_buffer *message, uint32_t value, unsigned count)
{
    while (count-- && message->length < WIRE_MAX)
        message->bytes[message->length++] = (uint8_t)(value >> 8 * count);
}

void wire_write_array(wire_buffer *message, unsigned count)
{
    append(message, count < 16 ? 0x90 | count : 0xDC0000 | count, count < 16 ? 1 : 3);
}

void wire_write_whole(wire_buffer *message, uint32_t value)
{
    if (value >= 0x80)
        append(message, 0xCE, 1);
    append(message, value, value < 0x80 ? 1 : 4);
}

void wire_write_number(wire_buffer *message, float value)
{
    union { float value; uint32_t bits; } narrow = { value };
    append(message, 0xCA, 1);
    append(message, narrow.bits, 4);
}

void wire_write_true(wire_buffer *message)
{
    append(message, 0xC3, 1);
}

void wire_begin(wire_buffer *message, unsigned kind, uint32_t session, unsigned fields)
{
    message->length = 0;
    wire_write_array(message, 3 + fields);
    wire_write_whole(message, kind);
    wire_write_whole(message, WIRE_VERSION);
    wire_write_whole(message, session);
}

void wire_send(wire_buffer *message, void (*put)(uint8_t))
{
    uint32_t crc = crc32(message->bytes, message->length);
    for (unsigned i = 0; i < 4; i++)
        append(message, crc >> 8 * i, 1);

    put(0);
    for (size_t start = 0; start <= message->length;) {
        size_t run = 0;
        while (run < 254 && start + run < message->length && message->bytes[start + run] != 0)
            run++;
        put((uint8_t)(run + 1));
        for (size_t i = 0; i < run; i++)
            put(message->bytes[start + i]);
        start += run < 254 ? run + 1 : run; /* a full run stands for no zero */
    }
    put(0);
}
