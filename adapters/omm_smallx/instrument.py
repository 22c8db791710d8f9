"""What the Small Exchange's protocol says of one instrument's recovery (section 10).

A position is a message's sequence number within the current incarnation. Each instrument also numbers its own
messages, and those numbers can prove that a gap held nothing for it.
"""

from collections.abc import Callable

from omm.primitives import StateCode, suspect
from omm_sbe import recovery
from omm_sbe.market import WAITING, Listing, Market, Track, scale, values
from omm_sbe.recovery import Contradiction, Recovery, RecoveryEvent, RecoveryState
from omm_smallx import fields, protocol
from omm_smallx.book import Items
from omm_smallx.protocol import Message
from omm_smallx.snapshots import Snapshot
from omm_smallx.trades import HeldTrades

_Owner = Recovery["Instrument"]
_ANY_NUMBER = 2**62
_DELETED = "The venue deleted the instrument"


class Instrument(recovery.Instrument[Message, Snapshot]):
    """A gap can hide the deletion of an instrument, and the first messages of another that has its id.

    `missed` is how many messages could have done that. While it is 0, the id is known to be this instrument's.
    """

    id: int

    def __init__(
        self, id: int, owner: _Owner, market: Market, channel: int, on_doubt: Callable[[], None]
    ) -> None:
        """`on_doubt` is called when a change of its definition could go unseen."""
        super().__init__(id, owner)
        self.missed = _ANY_NUMBER
        self.open_messages: list[Message] = []  # They belong to a transaction that has not ended.
        self._market = market
        self._channel = channel
        self._on_doubt = on_doubt
        self._items: Items | None = None
        self._trades = HeldTrades()
        self._applied = 0  # The data is true as of this message number, unless the state is WAITING.
        self.heard = 0  # This is the number of its latest message, applied or not.
        self._may_renumber = False  # An incarnation has ended, so its next message may be number 1.

    # Incremental messages.

    def expects(self, number: int) -> bool:
        """Whether this is the number of its next message."""
        return number == self.heard + 1 or (self._may_renumber and number == 1)

    def hear(self, message: Message) -> None:
        """Keep a message until its transaction ends."""
        number = message.root.number
        if not self.is_live and number <= self.heard and not self._may_renumber:
            self._forget_messages()
        if self.missed:  # To give the id to another instrument takes as many messages as this one's number.
            self.missed = 0 if number > self.missed else self.missed + 1
        if self._may_renumber and number == 1:
            self._applied = 0
        elif self._may_renumber and not self.is_live:  # After a loss, the number could follow by chance.
            self.move(RecoveryEvent.DOUBT)
        self._may_renumber, self.heard, self.position = False, number, message.position
        self.open_messages.append(message)

    def commit(self) -> None:
        """Apply and publish the transaction that has just ended, or keep it until the book is known."""
        messages, self.open_messages = self.open_messages, []
        if self.is_live:
            self._take_all(messages)
            return
        can_resume = self.state is not RecoveryState.WAITING and self._heard_in_run() and not self.missed
        can_resume_first = can_resume and not self.backlog and not messages[0].is_definition
        if can_resume_first and _follow(self._applied, messages):
            self.resume()  # The gap passed it by, so subscribers get these messages as updates.
            self._take_all(messages)
            return
        if self.listing is None:
            self._on_doubt()
        self._take_all(messages)
        if can_resume and _follow(self._applied, self.backlog):
            self.resume()
        elif can_resume:
            self.move(RecoveryEvent.DOUBT)

    def apply(self, change: Message) -> None:
        assert self._items is not None  # A snapshot or an addition has defined it.
        self._items.apply(change)
        self._applied = change.root.number

    def lend(self) -> Track | None:
        """Return its track for the steady-state kernel, unless its next message may be more than a change."""
        if not self.is_live or self.missed or self._may_renumber or self._items is None:
            return None
        return self._items.track(self.heard, self.position)

    def take_back(self, track: Track) -> None:
        if track.number != self.heard:
            self.heard = self._applied = track.number
            self.position = track.position

    def _take_all(self, messages: list[Message]) -> None:
        """Publish the messages if the book is live and stays so. Otherwise only their trades are news."""
        for message in messages:
            self.take(message)
        if self.is_live and self._items is not None:
            self._items.publish()
        else:
            self._trades.add(messages)
            self._publish_trades()

    def _heard_in_run(self) -> bool:
        return self.position >= self.recovery.run.first

    def _forget_messages(self) -> None:
        """Its numbers have gone back, so what came before may be another instrument's."""
        self.move(RecoveryEvent.DOUBT)
        self.discard_backlog()
        self._trades.doubt()

    # Definitions.

    def define(self, definition: Message) -> Items:
        """List it, or change what is said of it. Under a new symbol it has new items, with no data yet."""
        if self.listing is not None and self.listing.name != definition.record["Symbol"]:
            self._market.delist(self.listing, "The venue gave the instrument another symbol")
            self._items = None
        if self._items is None:
            self._items = Items(self._market, self._channel, definition)
            self.listing = self._items.listing
        self._items.define(definition)
        return self._items

    def start_empty(self, definition: Message) -> None:
        """Begin an instrument that the venue has just added. The held trades are of the id's last instrument."""
        self._flush_trades(_DELETED)
        self.define(definition).reset()
        self._applied = self.missed = 0
        self.move(RecoveryEvent.RESTORE)

    def delete(self, definition: Message | None = None) -> None:
        """Close its items. The definition that deletes it, if one came, says whose the last trades are."""
        self._trades.add(self.open_messages)
        if definition is not None and self._trades:
            self.define(definition)
            self.missed = 0
        self._flush_trades(_DELETED)
        if self.listing is not None:
            self._market.delist(self.listing, _DELETED)
        self.remove()

    # Snapshots.

    def on_snapshot(self, snapshot: Snapshot) -> None:
        heard_before_run = self.position > 0 and not self._heard_in_run()
        went_back = self.recovery.run.covers(snapshot.position) and snapshot.number < self.heard
        if heard_before_run and went_back and not self.is_live:
            self._forget_messages()
        super().on_snapshot(snapshot)

    def is_usable(self, snapshot: Snapshot) -> bool:
        run, number, later = self.recovery.run, self._number_of(snapshot), self.changes_after(snapshot)
        if not later:
            is_older = snapshot.predates_incarnation or number < self.heard
            lacks_a_heard_message = is_older and self.position > snapshot.position
            return not lacks_a_heard_message and run.proves(snapshot)
        # With messages lost, the new incarnation's numbers could follow the old one's by chance.
        if snapshot.predates_incarnation and number and run.first > 1:
            return False
        # So could those of another instrument with the same id, if enough messages were missed.
        unseen = run.first - 1 - snapshot.position
        if number < unseen and not snapshot.loop_is_current:
            return False
        return self._heard_in_run() and _follow(number, later)

    def changes_after(self, snapshot: Snapshot) -> list[Message]:
        number = self._number_of(snapshot)
        return [message for message in self.backlog if message.root.number > number]

    def load(self, snapshot: Snapshot) -> None:
        items = self.define(snapshot.definition)
        self.missed = 0
        items.load(snapshot)
        later = self.changes_after(snapshot)
        self._applied = self._number_of(snapshot)
        self.heard = later[-1].root.number if later else self._applied
        self._may_renumber = snapshot.predates_incarnation and not later

    def _number_of(self, snapshot: Snapshot) -> int:
        """Return the snapshot's message number as this incarnation counts."""
        renumbered = snapshot.predates_incarnation and self.backlog and self.backlog[0].root.number == 1
        return 0 if renumbered else snapshot.number

    # Gaps and doubts.

    def on_gap(self, why: str) -> None:
        """The book and the backlog are kept, since the numbers of later messages may show that they are whole."""
        was_live = self.is_live
        if was_live:
            self.move(RecoveryEvent.SUSPEND)
        if self.open_messages:
            self._take_all(self.open_messages)
            self.open_messages = []
        self._trades.note_loss(why)
        if was_live:
            self.show_doubt(why)
        elif self.listing is not None:  # Its trades may have been vouched for.
            self.listing.market_price.set_state(suspect(why, StateCode.GAP_DETECTED))

    def count_missed(self, messages: int | None) -> None:
        """Take note of a gap's length. With None, it may have had any number of messages."""
        self.missed = _ANY_NUMBER if messages is None else self.missed + messages
        if messages is None:
            self._trades.doubt()

    def forget_positions(self) -> None:
        super().forget_positions()
        self._may_renumber = self.is_live
        if not self.is_live:
            self.move(RecoveryEvent.DOUBT)
            self.heard = 0

    def on_contradiction(self, error: Contradiction) -> None:
        if self._items is not None:
            self._items.discard_book()  # It may hold half of a transaction.
        super().on_contradiction(error)
        self._on_doubt()

    def on_overflow(self) -> None:
        super().on_overflow()
        self._trades.drop()

    def on_live(self) -> None:
        if self._items is not None:
            self._items.forget_changes()
        self._publish_trades()
        super().on_live()

    # Trades that come while the book is not live.

    def finish(self) -> None:
        """End a capture. The trades of an open transaction are true, though its book is never shown."""
        self._trades.add(self.open_messages)
        self._flush_trades("The capture ended inside a transaction")

    def _publish_trades(self, why: str = WAITING) -> None:
        """Send the held trades, if it is known whose they are."""
        if self._trades and self.listing is not None and not self.missed:
            state = self.listing.by_price.state
            self._trades.publish(self.listing, why if state.ok else state.text)

    def _flush_trades(self, why: str) -> None:
        """Send the held trades, because nothing more will be learnt. With no symbol, the id is their name."""
        if not self._trades:
            return
        if self.listing is None:
            self.listing = Listing(str(self.id), counts_orders=True)
            self.listing.scale, self.listing.blanks = scale(protocol.EXPONENT, 0), fields.BLANK_PRICES
            self.listing.set_state(suspect("No definition of this id has come"))
            self._market.define(self.listing, values(PROV_SYMB=None, INSTR_TYPE=None))
        elif self.missed:
            self._trades.doubt()
        self.missed = 0
        self._publish_trades(why)


def _follow(number: int, messages: list[Message]) -> bool:
    """Whether these are exactly the messages that come after this number."""
    return all(message.root.number == expected for expected, message in enumerate(messages, number + 1))
