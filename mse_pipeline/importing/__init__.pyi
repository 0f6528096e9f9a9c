from .run import import_assessment as import_assessment
