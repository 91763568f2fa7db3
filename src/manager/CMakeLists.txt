kith_library(manager kith_directory)
