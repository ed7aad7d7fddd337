BUILD ?= build
CFLAGS := -std=c99 -Os -Wall -Wextra -Wpedantic -Wconversion -Werror
PORTABLE := flight.c wire.c controller.c

.PHONY: all host board
all: host board
host: $(BUILD)/peer
board: $(BUILD)/peer.elf

$(BUILD)/peer: board_host.c $(PORTABLE) $(wildcard *.h)
	@mkdir -p $(BUILD)
	$(CC) $(CFLAGS) -o $@ board_host.c $(PORTABLE)

$(BUILD)/peer.elf: board_mps2.c $(PORTABLE) $(wildcard *.h) mps2.ld
	@mkdir -p $(BUILD)
	arm-none-eabi-gcc $(CFLAGS) -mcpu=cortex-m3 -mthumb -ffreestanding -nostdlib -T mps2.ld -o $@ board_mps2.c $(PORTABLE) -lgcc
	arm-none-eabi-size $@
