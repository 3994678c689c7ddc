"""The emulated arm64 board, with its image and its equipment.

It has one Cortex-A72, 512 MB and no network. Its clock advances a nanosecond for each instruction, so
timeouts and watchdogs see the same machine however slow the host is.

    Part               The box uses                   Behind it
    barcode reader     usbhid and evdev               QEMU's USB keyboard
    button and lights  lgpio, BCM2711's GPIO driver   registers in plain memory, and the kernel's trace
    sound card         PortAudio and ALSA             snd-aloop (no volume control), heard by the baby
    amplifier          cdc_acm                        a USB gadget that leads to the host's emulated HackEEG
    console            ttyAMA0                        QEMU's UART
    workstation        HTTPS to its own loopback      a serial tunnel to `wavefive-lab serve` on the host

Packages come from the sources that the host's apt and pip use. Delete ~/.cache/wavefive-arm to take newer
ones. To save an hour, the installer finds byte code and compiled kernels already in place; its own script
compiled those kernels, under qemu-user.
"""
