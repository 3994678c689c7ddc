"""The technician's plain-text console, on a UART and on a local socket."""
