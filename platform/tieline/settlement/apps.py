from django.apps import AppConfig


class SettlementConfig(AppConfig):
    name = "tieline.settlement"

    def ready(self) -> None:
        from tieline.cases import hooks

        from .ledger.services import keep_parts_with_postings

        hooks.removal_guards.append(keep_parts_with_postings)
