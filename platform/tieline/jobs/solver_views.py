from django.http import Http404
from rest_framework.request import Request
from rest_framework.response import Response

from tieline.api.rules import EVERYONE, allow
from tieline.api.schema import describe
from tieline.api.views import ApiView, respond
from tieline_solvers import UnknownSolver
from tieline_solvers.host import registry

from .schemas import SolverInfo, Solvers


class SolverList(ApiView):
    @allow(*EVERYONE)
    @describe("listSolvers", "solvers", {200: Solvers})
    def get(self, request: Request) -> Response:
        """List the solver plugins."""
        found = [SolverInfo.of(plugin) for plugin in registry().solvers()]
        return respond(Solvers(results=found, faults=registry().faults()))


class OneSolver(ApiView):
    @allow(*EVERYONE)
    @describe("getSolver", "solvers", {200: SolverInfo})
    def get(self, request: Request, name: str) -> Response:
        """Read a solver's option and result schemas."""
        try:
            return respond(SolverInfo.of(registry().get(name)))
        except UnknownSolver as error:
            raise Http404(str(error)) from None
