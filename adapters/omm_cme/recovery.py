"""The instruments of one channel: what is known of each after a loss, and when their changes are published."""

from collections.abc import Iterable

from omm_cme import fields, protocol
from omm_cme._kernels import SteadyBooks, publish_steady
from omm_cme.definitions import Definitions
from omm_cme.empty_start import DISPROVED
from omm_cme.instrument import MAX_HELD, Instrument
from omm_cme.protocol import LevelEntry
from omm_sbe.datagram import MILLISECOND
from omm_sbe.recovery import Recovery, RecoveryState, Run

MAX_BACKLOG = 1_000_000  # The limit counts the entries of all recovering books together.
_BACKLOG_WITHOUT_SNAPSHOTS = 10_000
# Two snapshots that were sent closer than this may be copies on lines A and B.
_COPY_WINDOW = 100 * MILLISECOND
_MAY_BE_TWIN = "Its line began late and may be the twin of another, so start=empty may not cover it"


class Books(Recovery[Instrument], SteadyBooks):
    """Times here are the sending times of packets."""

    def __init__(self, definitions: Definitions, doubt: str | None) -> None:
        """With no `doubt`, the books begin empty on the user's word."""
        super().__init__(_BACKLOG_WITHOUT_SNAPSHOTS)
        self.number = self.sent = 0  # They are those of the latest packet.
        self.doubt = doubt  # It says why a book that is first seen now cannot be taken to be empty.
        self.presumes = doubt is None  # If so, such a book is empty on the user's word alone.
        self.silence: str | None = None  # It is the status text while the channel is silent.
        self.losses = 0
        self.lost_after = 0  # The last packet before the latest loss was sent at this time.
        self.resumed = 0  # No packet is missing from this time on.
        self.definitions = definitions
        self.has_snapshots = False
        self._may_be_twin = False
        self._reset_at = 0
        self.in_event: dict[Instrument, None] = {}  # The open event has changed these.
        self.event_time: int | None = None  # It is that of the latest book message or reset.
        self.event_has_levels = False

    def begin_packet(self, number: int, sent: int) -> None:
        self.number, self.sent = number, sent
        if not self.run.started:
            self.run, self.resumed = Run(number, sent, _COPY_WINDOW), sent

    def lose(self, why: str) -> None:
        """Take note that no book of this channel is known, until a snapshot or a reset."""
        self.interrupt(why, None)
        self.doubt, self.presumes = why, False
        self.lost_after, self.resumed = self.sent, self.sent + 1
        self.losses += 1
        self.end_event()

    def forget_positions(self) -> None:
        super().forget_positions()
        self._reset_at = 0

    def expect_snapshots(self) -> None:
        self.has_snapshots, self.backlog_limit = True, MAX_BACKLOG

    def on_overflow(self) -> None:
        if self.has_snapshots:
            super().on_overflow()
        else:  # There may never be a snapshot, so this is no cause for a warning.
            for instrument in self.instruments.values():
                instrument.on_overflow()
        # A status of a group raises no instrument's floor, so every snapshot must now be proved anew.
        if self.run.started:
            self.run = Run(self.number + 1, self.sent, _COPY_WINDOW)

    def stop_doubting(self) -> None:
        """Take note of a proof that any book which is first seen from now on was empty."""
        self.doubt, self.presumes = None, False

    def adopt(self, instrument: Instrument) -> bool:
        """Make an instrument this channel's. Return False if it is another's, or has been deleted."""
        if instrument.is_removed:
            return False
        if instrument.channel is None:
            self._take_over(instrument)
        elif instrument.channel is not self:
            instrument.doubt("Its entries come on two channels", lost=True)
        return instrument.channel is self

    def absorb(self, twin: "Books") -> None:
        """Take over the instruments of a channel that has proved to be this one."""
        self.definitions.merge_channels(twin, self)
        for instrument in list(twin.instruments.values()):
            self._take_over(instrument)

    def _take_over(self, instrument: Instrument) -> None:
        instrument.transfer(self)
        instrument.join(
            self, self.number if instrument.has_past else max(instrument.position, self._reset_at)
        )
        if self.doubt is not None:
            instrument.show_doubt(self.silence or self.doubt, lost=self.losses > 0)
        elif not instrument.has_past:
            instrument.begin_empty(self.presumes)
        self.definitions.note_channel(instrument, self)

    def require_proof(self, instrument: Instrument) -> None:
        """Make an instrument wait for a definition, unless its name has been proved since the latest loss."""
        self.definitions.require_proof(instrument, self.resumed)

    def caveat(self, instrument: Instrument) -> str | None:
        """Return why a book that lacks no entry may still be untrue. A later packet can lift this doubt."""
        if self.silence is not None:
            return self.silence
        if not instrument.presumed:
            return None
        if self._may_be_twin:
            return _MAY_BE_TWIN
        return None if self.definitions.empty_start.covers(instrument.first_rpt_seq) else DISPROVED

    def set_may_be_twin(self, may_be_twin: bool) -> None:
        """Say whether this may be the twin of an earlier line, with packets missing between the two."""
        if may_be_twin != self._may_be_twin:
            self._may_be_twin = may_be_twin
            self.review_caveats()

    def set_silence(self, silence: str | None) -> None:
        """The books are Suspect until the next packet, whose number shows whether any was lost."""
        self.silence = silence
        self.review_caveats(only_presumed=False)

    def review_caveats(self, only_presumed: bool = True) -> None:
        """Show what `caveat` now says. By default, do so only for the books that rest on the user's word."""
        for instrument in [each for each in self.instruments.values() if each.presumed or not only_presumed]:
            instrument.review_caveat(in_event=instrument in self.in_event)
            self.settle(instrument)

    def entry_for(self, security_id: int | None) -> Instrument | None:
        """Return the instrument that an entry of the latest packet is for, as a part of the open event."""
        instrument = self.instruments.get(security_id)
        if instrument is None:
            instrument = self.definitions.get(security_id, self)
            if instrument is None or not self.adopt(instrument):
                return None
        self.in_event[instrument] = None
        return instrument

    def take_entry(self, entry: LevelEntry) -> None:
        """Take any entry of a book message, whatever the state of its instrument."""
        instrument = self.entry_for(entry.security_id)
        if instrument is None:
            return
        if entry.entry_type == protocol.EMPTY_BOOK:
            self.empty(instrument, fields.STATISTICS)
        elif entry.entry_type in (protocol.MARKET_BEST_BID, protocol.MARKET_BEST_OFFER):
            instrument.take_statistic(self.number, entry.rpt_seq, fields.market_best(entry))
        else:
            instrument.take_level(self.number, entry)

    def empty(self, instrument: Instrument, kept_fields: Iterable[int]) -> None:
        """This proves the levels, but unlike a snapshot it tells nothing of whose the id is after a gap."""
        instrument.empty(self.number, kept_fields, self.event_time)
        if self.losses:
            self.require_proof(instrument)

    def reset(self, time: int | None, kept_fields: Iterable[int], ends_event: bool) -> None:
        self.stop_doubting()
        self.event_time, self._reset_at = time, self.number
        for instrument in list(self.instruments.values()):
            self.entry_for(instrument.id)
            self.empty(instrument, kept_fields)
            if not ends_event:
                instrument.show_doubt("The venue is resetting the channel")

    def send_trades(self) -> None:
        """Send the open event's trades ahead of its books."""
        for instrument in self.in_event:
            instrument.send_trades()

    def abandon_event(self) -> None:
        """Act on a heartbeat, after which no more of an open event will come."""
        if self.event_has_levels and self.in_event:
            self.lose("An event had no end, so one of its packets may have been cut short")
        self.end_event()

    def end_event(self) -> None:
        self.event_has_levels = False
        publish_steady(self.in_event, self.event_time, self.publish)

    def settle(self, instrument: Instrument) -> None:
        """Publish what has changed with no entry, unless an event is changing the instrument."""
        if instrument.state is not RecoveryState.WAITING and instrument not in self.in_event:
            self.publish(instrument, None)

    def publish(self, instrument: Instrument, time: int | None) -> None:
        """Publish any instrument, whatever its state. `time` is that of the event that changed it, if one did."""
        if instrument.is_removed:
            return
        disproved = instrument.end_event(self, time)
        if len(instrument.trades.held) >= MAX_HELD:
            self.definitions.release_trades(instrument)
        for word in sorted(disproved, reverse=True):
            if word == "empty":
                self.definitions.refute_empty_start(instrument.first_rpt_seq or 0)
            else:
                self.definitions.refute_depth(instrument, word)
