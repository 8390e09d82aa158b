"""The errors that users can cause."""


class PrbiError(ValueError):
    """Bad input or configuration. The message names the cause and is shown without a traceback."""


class PacketError(PrbiError):
    """A feature packet that must be dropped. `cause` is a short key under which it is counted."""

    def __init__(self, cause: str, detail: str) -> None:
        super().__init__(f"{cause}: {detail}")
        self.cause = cause
