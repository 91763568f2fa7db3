kith_library(grpc kith_base gRPC::grpc++)
