from tests.services.offline.backtest.conftest import modewatch

__all__ = ["modewatch"]
