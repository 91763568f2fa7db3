kith_library(grpc kith_base kith_runtime gRPC::grpc++)
# Apart, so that a client links neither the server nor the internal messages.
add_subdirectory(host)
