"""Which release this is, and the packages that make it up."""

VERSION = "0.2.0"
PACKAGES = "protocol", "sim", "fsw", "hil"
