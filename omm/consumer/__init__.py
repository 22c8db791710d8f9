"""The application's side: handles, the watchlist, the event queue and the two front ends."""
