"""A service's side of idempotency. `access/idempotency.py` has the view's side.

A service behind a POST takes the request's receipt, and completes it in the database transaction
that does the work. So after any crash, either both are stored or neither is:

    with atomic():
        job.save()
        receipt.complete(reverse("job", args=[job.uid]))
"""

from django.db import connection
from django.db.transaction import TransactionManagementError


class PendingReceipt:
    """This base stores nothing, for callers that send no `Idempotency-Key`."""

    is_complete = False

    def complete(self, location: str) -> None:
        """Records that the work is done. A retry is answered from what `location` then holds.

        Raises if another try of the same request has done the work, which rolls this one back.
        """
        if not connection.in_atomic_block:
            raise TransactionManagementError("Complete a receipt in the work's own transaction.")
        self._store(location)
        self.is_complete = True

    def _store(self, location: str) -> None:
        pass


# For the admin, the command line and workers.
NO_RECEIPT = PendingReceipt()
