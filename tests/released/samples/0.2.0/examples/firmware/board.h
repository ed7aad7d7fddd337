/* All that the flight loop needs of a board. Write these three for yours, and call fly(). */
#ifndef BOARD_H
#define BOARD_H

#include <stdbool.h>
#include <stdint.h>

int board_get(void); /* the next byte from the line, or -1 after a millisecond or so without one */
void board_put(uint8_t byte);
uint32_t board_milliseconds(void);

/* Call a plant and answer it until its run ends. True if the run was complete. */
bool fly(uint32_t sender);

#endif
