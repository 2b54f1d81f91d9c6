import threading


def deliver_until(stop: threading.Event) -> None:
    stop.wait()
