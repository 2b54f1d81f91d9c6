"""Every call from a lower app to a higher one, connected once when Django starts.

An app imports only those below it. Where it must call upwards, it declares a hook in
`cases/hooks.py` or a job kind in `jobs/kinds.py`, and this file alone says what runs there.
"""

from django.apps import AppConfig


class Wiring(AppConfig):
    name = "tieline.wiring"

    def ready(self) -> None:
        # Models cannot be imported until all apps are loaded.
        from tieline.cases import hooks, positions
        from tieline.jobs import publishing
        from tieline.jobs.kinds import kinds
        from tieline.settlement.ledger import services as ledger
        from tieline.settlement.ledger import standing
        from tieline.transactions import booking, curtailing, quotes, repricing
        from tieline.transactions import services as transactions

        kinds[booking.BOOKING] = booking.BookingJob()
        kinds[quotes.QUOTE] = quotes.QuoteJob()
        hooks.submitters[:] = [transactions.enter_requests]
        hooks.request_sources[:] = [transactions.requests_of]
        hooks.removal_guards[:] = [
            ledger.keep_parts_with_postings,
            transactions.keep_participants_with_transactions,
            positions.keep_parts_with_positions,
        ]
        hooks.settled_periods[:] = [standing.delivered_periods]
        hooks.hidden_reservations[:] = [standing.hidden_from]
        hooks.cut_planners[:] = [curtailing.plan_cuts]
        hooks.change_guards[:] = [repricing.refuse_repricing]
        hooks.after_pause[:] = [publishing.announce_next_turn]
