"""How a provider vouches for the trades of a MarketPrice item whose quote it does not know."""

from omm.model.state import State, StateCode, suspect


def book_unknown(why: str) -> State:
    """The state of an item whose image is in doubt, but whose trades from here on are true and unbroken."""
    return suspect(why, StateCode.GAP_FILL)


def has_true_trades(state: State) -> bool:
    """Whether a trade that comes in this state is true, and none has been lost since the state was set."""
    return state.ok or (state.code == StateCode.GAP_FILL and not state.closed)
