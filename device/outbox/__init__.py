"""Store and forward. The card is the queue: a finished recording waits until the workstation holds it."""
