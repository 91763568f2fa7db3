kith_library(verify kith_directory)
