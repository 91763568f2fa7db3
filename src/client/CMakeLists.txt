kith_library(client kith_api kith_grpc)
add_library(kith::client ALIAS kith_client)
