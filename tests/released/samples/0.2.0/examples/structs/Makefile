BUILD ?= build
BOARD := ../firmware
CFLAGS := -std=c99 -Os -Wall -Wextra -Wpedantic -Wconversion -Werror -mcpu=cortex-m3 -mthumb -ffreestanding -nostdlib

$(BUILD)/adcs.elf: adcs.c $(BOARD)/board_mps2.c
	@mkdir -p $(BUILD)
	arm-none-eabi-gcc $(CFLAGS) -T $(BOARD)/mps2.ld -o $@ $^ -lgcc
