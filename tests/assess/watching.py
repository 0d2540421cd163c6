from mrsistream.assess.assessment import assessed
from mrsistream.assess.live_state import Watchdog


class Watched(Watchdog):
    """Answers each verdict with the line that the monitor would show for it."""

    def observe(self, verdict):
        super().observe(verdict)
        return assessed(self.findings).status("")

    def revise(self, verdict):
        super().revise(verdict)
        return assessed(self.findings).status("")
