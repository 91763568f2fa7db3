// gRPC channels with the arguments that suit a cluster.
#pragma once

#include <memory>
#include <string>

#include "base/tls.h"

namespace grpc {
class Channel;
}

namespace kith {

// Keeps gRPC started until the process exits. Otherwise destroying its last object stops it, which
// takes up to 10 s after a write has had to wait for its socket.
void KeepGrpcStarted();

// Sends gRPC's own messages to the log, at the debug level. It reports every failed handshake,
// which would let anybody fill the log.
void QuietenGrpc();

// What is at the other end of a channel, which decides how often it is pinged.
enum class ChannelPeer {
  kKith,  // A silent server is given up after about 3 s.
  // A server that another server dials is given up after about 10 s. Servers have heartbeats of
  // their own, and hanging up on one that is merely busy would only add to its work.
  kPatient,
  kEtcd,  // A silent etcd is given up after about 8 s, and only while a call is open.
};

// A channel to HOST:PORT with a connection of its own. It ignores proxy variables, gives up an
// attempt to connect after a second or two, tries again within a second, and accepts messages of
// up to 64 MiB.
std::shared_ptr<grpc::Channel> MakeChannel(const std::string& address, const Tls& tls = {},
                                           ChannelPeer peer = ChannelPeer::kKith);

}  // namespace kith
