#include "net/grpc/channel.h"

#include <mutex>

#include <grpc/grpc.h>
#include <grpc/support/log.h>
#include <grpcpp/create_channel.h>
#include <spdlog/spdlog.h>

#include "base/ids.h"

namespace kith {
namespace {

constexpr int kMaxReceiveBytes = 64 << 20;
constexpr int kFirstReconnectMillis = 100;
constexpr int kMaxReconnectMillis = 500;
constexpr int kConnectTimeoutMillis = 1500;
constexpr int kKithPingMillis = 1000;
constexpr int kEtcdPingMillis = 6000;  // etcd hangs up on pings less than 5 s apart.
constexpr int kPingTimeoutMillis = 2000;
// The time allowed to connect, between pings, and for a ping's answer.
constexpr int kPatientMillis = 5000;

}  // namespace

void KeepGrpcStarted() {
  static std::once_flag once;
  std::call_once(once, grpc_init);
}

void QuietenGrpc() {
  gpr_set_log_function(
      [](gpr_log_func_args* line) { spdlog::debug("gRPC: {}", Printable(line->message)); });
}

std::shared_ptr<grpc::Channel> MakeChannel(const std::string& address, const Tls& tls,
                                           ChannelPeer peer) {
  KeepGrpcStarted();
  grpc::ChannelArguments arguments;
  arguments.SetMaxReceiveMessageSize(kMaxReceiveBytes);
  arguments.SetInt(GRPC_ARG_ENABLE_HTTP_PROXY, 0);
  arguments.SetInt(GRPC_ARG_USE_LOCAL_SUBCHANNEL_POOL, 1);
  arguments.SetInt(GRPC_ARG_ENABLE_RETRIES, 0);
  arguments.SetInt(GRPC_ARG_SERVICE_CONFIG_DISABLE_RESOLUTION, 1);
  arguments.SetInt(GRPC_ARG_DNS_MIN_TIME_BETWEEN_RESOLUTIONS_MS, 1000);
  arguments.SetInt(GRPC_ARG_INITIAL_RECONNECT_BACKOFF_MS, kFirstReconnectMillis);
  arguments.SetInt(GRPC_ARG_MAX_RECONNECT_BACKOFF_MS, kMaxReconnectMillis);
  const bool is_patient = peer == ChannelPeer::kPatient;
  // Despite its name, this is the time allowed for one attempt.
  arguments.SetInt(GRPC_ARG_MIN_RECONNECT_BACKOFF_MS,
                   is_patient ? kPatientMillis : kConnectTimeoutMillis);

  arguments.SetInt(GRPC_ARG_KEEPALIVE_TIME_MS, is_patient                   ? kPatientMillis
                                               : peer == ChannelPeer::kEtcd ? kEtcdPingMillis
                                                                            : kKithPingMillis);
  arguments.SetInt(GRPC_ARG_KEEPALIVE_TIMEOUT_MS, is_patient ? kPatientMillis : kPingTimeoutMillis);
  arguments.SetInt(GRPC_ARG_KEEPALIVE_PERMIT_WITHOUT_CALLS, 0);
  arguments.SetInt(GRPC_ARG_HTTP2_MAX_PINGS_WITHOUT_DATA, 0);
  arguments.SetInt(GRPC_ARG_ENABLE_CHANNELZ, 0);
  const auto credentials = tls.enabled()
                               ? grpc::SslCredentials({tls.authority, tls.key, tls.certificate})
                               : grpc::InsecureChannelCredentials();
  // With the scheme given, a host named "unix" is not itself taken for a scheme.
  return grpc::CreateCustomChannel("dns:///" + address, credentials, arguments);
}

}  // namespace kith
