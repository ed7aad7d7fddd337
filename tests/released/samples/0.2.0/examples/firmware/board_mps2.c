/* Arm's MPS2 board with a Cortex-M3 (AN385), on UART 0, with no start-up code but this. */
#include "board.h"

#define REGISTER(address) (*(volatile uint32_t *)(address))
#define UART_DATA REGISTER(0x40004000)
#define UART_STATE REGISTER(0x40004004)
#define UART_CONTROL REGISTER(0x40004008)
#define UART_CLEAR REGISTER(0x4000400C)
#define UART_DIVIDER REGISTER(0x40004010)
#define SYSTICK_CONTROL REGISTER(0xE000E010)
#define SYSTICK_RELOAD REGISTER(0xE000E014)
#define NVIC_ENABLE REGISTER(0xE000E100)

#define CLOCK_HZ 25000000u
#define TX_FULL 1u
#define RX_FULL 2u

extern uint32_t bss_start, bss_end, stack_top; /* from mps2.ld */

static volatile uint32_t milliseconds;
static volatile uint8_t ring[256], ring_in, ring_out; /* the UART itself holds a single byte */

static void on_tick(void)
{
    milliseconds++;
}

static void on_byte(void)
{
    UART_CLEAR = RX_FULL;
    while (UART_STATE & RX_FULL)
        ring[ring_in++] = (uint8_t)UART_DATA;
}

int board_get(void)
{
    __asm__ volatile("cpsid i"); /* so that no byte slips in between the test and the sleep */
    if (ring_in == ring_out)
        __asm__ volatile("wfi");
    __asm__ volatile("cpsie i");
    return ring_in == ring_out ? -1 : ring[ring_out++];
}

void board_put(uint8_t byte)
{
    while (UART_STATE & TX_FULL) {}
    UART_DATA = byte;
}

uint32_t board_milliseconds(void)
{
    return milliseconds;
}

void on_reset(void)
{
    for (volatile uint32_t *word = &bss_start; word < &bss_end; word++)
        *word = 0;
    UART_DIVIDER = CLOCK_HZ / 115200;
    UART_CONTROL = 0xB; /* transmit, receive, and interrupt on receipt */
    NVIC_ENABLE = 1;
    SYSTICK_RELOAD = CLOCK_HZ / 1000 - 1;
    SYSTICK_CONTROL = 7;

    for (const char *banner = "gyrostat example peer\r\n"; *banner; banner++)
        board_put((uint8_t)*banner); /* text between frames does no harm */
    for (;;)
        fly(1);
}

__attribute__((section(".vectors"), used)) static const struct {
    uint32_t *stack;
    void (*handlers[16])(void);
} vectors = { &stack_top, { [0] = on_reset, [14] = on_tick, [15] = on_byte } };
