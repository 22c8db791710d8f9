"""Checks the application's requests and posts while there is still a caller to blame, and resolves their names."""

import attrs

from omm.consumer.watchlist.provider import ProviderState, Uplink
from omm.consumer.watchlist.services import ServiceChooser
from omm.consumer.watchlist.subscription import Changes, Subscription
from omm.domains import ranking_fields, symbol_list
from omm.errors import UsageError
from omm.model import (
    Domain,
    Message,
    Post,
    Request,
    View,
    domain_name,
    misreading,
    no_such_field,
    replaced,
    with_sources,
)

_ADMINISTRATIVE = Domain.LOGIN, Domain.SOURCE, Domain.DICTIONARY
_FIRST_CUSTOM_DOMAIN = 128


@attrs.frozen
class Validator:
    """A mistake raises `UsageError`."""

    _uplink: Uplink
    _provider: ProviderState
    _chooser: ServiceChooser

    def prepare(self, subscription: Subscription) -> None:
        """Check a new subscription, and resolve its service, its view and the request for a list's items."""
        request = subscription.request
        if request.batch or request.stream_ids:
            raise UsageError("to open several items at once, give their names to register_batch")
        if request.domain in _ADMINISTRATIVE and (request.view or request.private):
            raise UsageError(f"a {request.domain} request cannot have a view or be private")
        if request.domain in (Domain.LOGIN, Domain.SOURCE):
            return
        if not request.name:
            raise UsageError(f"a {domain_name(request.domain)} request needs a name")
        if request.worst_qos and not request.qos:
            raise UsageError("worst_qos needs qos, the best of the range")
        subscription.implied_service = self._chooser.implied(request)
        subscription.change(request, self._view(request))
        self._check_request(request, subscription.view)
        if wanted := symbol_list.data_streams(request):
            if request.domain != Domain.SYMBOL_LIST:
                raise UsageError("only a SymbolList request can have data_streams")
            template = Request() if wanted is True else wanted
            subscription.open_items_like(self._placed_template(subscription.placed_target, template))

    def reissued(self, subscription: Subscription, changes: Changes) -> tuple[Request, View | None]:
        """The request and the view that a subscription would have after these changes."""
        if subscription.request.domain in _ADMINISTRATIVE and changes.get("view") is not None:
            raise UsageError(f"a {subscription.request.domain} request cannot have a view")
        request = attrs.evolve(subscription.request, **changes)
        # A view that is not being changed stands, even if the dictionary has lost one of its names since.
        view = self._view(request) if "view" in changes else subscription.view
        self._check_request(request, view)
        return request, view

    def view_or_all(self, request: Request) -> View | None:
        """The view of a request that was checked earlier. If the dictionary now lacks a name, it gets every field."""
        try:
            return self._view(request)
        except UsageError:
            return None

    def addressed(self, post: Post, key: Request) -> Post:
        """On an item's stream a post is for that item, `key`. On the login's it names one (section 3.2.10)."""
        if key.domain in (Domain.SOURCE, Domain.DICTIONARY):
            raise UsageError("post on an item's handle, or on a login handle")
        if key.domain != Domain.LOGIN:
            return attrs.evolve(
                post, name=key.name, domain=key.domain, service=key.service, service_id=key.service_id
            )
        if not post.name:
            raise UsageError("a post on a login handle must name its item")
        item = Request(post.name, domain=post.domain, service=post.service, service_id=post.service_id)
        if listed := self._chooser.listed(self._chooser.placed(item)):
            service = min(listed, key=lambda each: not each.up)
            return attrs.evolve(post, domain=item.domain, service=service.name, service_id=service.id)
        if self._provider.outage is None:
            names = ", ".join(self._provider.directory.services) or "none"
            raise UsageError(f"the post needs a service, from {names}")
        return post

    def check_sendable(self, message: Message) -> None:
        """Where only ids are sent, the server must know each field by the name that the application gave it."""
        if message.payload is not None and self._uplink.remote and not self._uplink.sends_names:
            dictionaries = self._provider.dictionaries.of_service(message.service or "")
            if wrong := misreading(message, dictionaries):
                raise UsageError(f"{wrong} by the server: make the field list with consumer.dictionary")
        self._uplink.check(message)

    def _check_request(self, request: Request, view: View | None) -> None:
        if self._uplink.remote:
            fields = None if view is None else tuple(view)
            self.check_sendable(replaced(request, view=fields, service_id=None, stream_id=0))

    def _placed_template(self, listing: Request, template: Request) -> Request:
        """A list's items come from the list's own service, if that offers their domain."""
        if not isinstance(template, Request) or template.domain in _ADMINISTRATIVE or template.data_streams:
            raise UsageError("data_streams is True, or a Request that the list's items are to be opened like")
        self._check_request(template, self._view(template))
        unplaced = template.service is None and template.service_id is None
        if unplaced and all(template.domain in each.capabilities for each in self._chooser.listed(listing)):
            return attrs.evolve(template, service=listing.service, service_id=listing.service_id)
        return self._chooser.placed(template)

    def _view(self, request: Request) -> View | None:
        """Names are acronyms. In a custom domain, a view with any other name is a view of elements."""
        if request.view is None:
            return None
        installed = self._provider.dictionaries
        names = self._chooser.candidates(request)
        standards = {installed.by_service.get(name, installed.standard) for name in names}
        if len(standards) > 1:  # The services of a group may give one name different ids.
            return None
        # Another service's standard fields may give a name the id that is another field's here.
        others = [each for number, each in installed.by_id.items() if number != 1]
        known = [*(standards or [installed.standard]), *others]
        has_only_names = all(isinstance(name, str) for name in request.view)
        may_name_elements = has_only_names and request.domain >= _FIRST_CUSTOM_DOMAIN
        ids: list[int] = []
        for each in request.view:
            field = next(filter(None, (dictionary.get(each) for dictionary in known)), None)
            if isinstance(each, int) and not -(2**15) <= each < 2**15:
                raise UsageError(f"a field id is a number from -32768 to 32767, not {each}")
            if field is not None or isinstance(each, int):
                ids.append(int(each if field is None else field.fid))
            elif may_name_elements:
                return frozenset(request.view)
            elif installed.incomplete:  # The subscription gets every field until the dictionary comes.
                return None
            else:
                raise UsageError(no_such_field(each, known[0]))
        return with_sources(ids, known[0]).union(ranking_fields(request.domain))
