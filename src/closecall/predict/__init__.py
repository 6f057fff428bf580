"""What others will do, and what a driver intends. docs/prediction.md describes each part."""

from closecall.predict.forecast import Behaviour, Forecast
from closecall.predict.intention import IntentionModel
from closecall.predict.predictor import Predictor
from closecall.predict.prototypes import Prototypes
from closecall.predict.recogniser import Recogniser

__all__ = ["Behaviour", "Forecast", "IntentionModel", "Predictor", "Prototypes", "Recogniser"]
