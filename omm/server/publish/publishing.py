Publishing = object
