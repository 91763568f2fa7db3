kith_library(client kith_api kith_grpc)
