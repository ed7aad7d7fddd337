/* The board as a POSIX program on a serial port: ./peer /dev/ttyUSB0 */
#define _DEFAULT_SOURCE
#include <fcntl.h>
#include <poll.h>
#include <stdio.h>
#include <stdlib.h>
#include <termios.h>
#include <time.h>
#include <unistd.h>

#include "board.h"

static int port;

static void give_up(const char *what)
{
    perror(what);
    exit(3);
}

int board_get(void)
{
    struct pollfd waiting = { port, POLLIN, 0 };
    uint8_t byte;
    return poll(&waiting, 1, 1) > 0 && read(port, &byte, 1) == 1 ? byte : -1;
}

void board_put(uint8_t byte)
{
    if (write(port, &byte, 1) != 1)
        give_up("write");
}

uint32_t board_milliseconds(void)
{
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return (uint32_t)(now.tv_sec * 1000 + now.tv_nsec / 1000000);
}

int main(int count, char **arguments)
{
    struct termios settings;
    if (count != 2) {
        fprintf(stderr, "usage: %s PORT\n", arguments[0]);
        return 2;
    }
    if ((port = open(arguments[1], O_RDWR | O_NOCTTY)) < 0 || tcgetattr(port, &settings) != 0)
        give_up(arguments[1]);
    cfmakeraw(&settings);
    cfsetspeed(&settings, B115200);
    tcsetattr(port, TCSANOW, &settings);
    return fly((uint32_t)getpid()) ? 0 : 3;
}
