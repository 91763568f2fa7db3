kith_library(client kith_calls kith_grpc)
add_library(kith::client ALIAS kith_client)
