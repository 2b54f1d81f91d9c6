from django.apps import AppConfig


class TransactionsConfig(AppConfig):
    name = "tieline.transactions"

    def ready(self) -> None:
        from tieline.cases import hooks
        from tieline.jobs.kinds import kinds

        from . import booking, pausing, quotes, services

        kinds[booking.BOOKING] = booking.BookingJob()
        kinds[quotes.QUOTE] = quotes.QuoteJob()
        hooks.pauses.append(pausing.bookings_paused)
        hooks.submitters.append(services.enter_requests)
        hooks.request_sources.append(services.requests_of)
        hooks.removal_guards.append(services.keep_participants_with_transactions)
