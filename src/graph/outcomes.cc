#include "graph/outcomes.h"

#include <utility>

#include "calls/calls.h"
#include "calls/encoding.h"
#include "graph/layout/expiry.h"

namespace kith {
namespace {

// No request id starts so, since they are UTF-8.
constexpr char kSpareKeyMark = '\xFF';

std::optional<wire::RequestRow> UnlessExpired(const std::optional<std::string>& value,
                                              int64_t now_millis) {
  if (!value || HasExpired(*value, now_millis)) return std::nullopt;
  return Decode<wire::RequestRow>(WithoutExpiry(*value));
}

bool IsOutcomeOf(const wire::RequestRow& row, const v1::Request& request, uint64_t fingerprint) {
  if (row.fingerprint() != 0) return row.fingerprint() == fingerprint;
  // Without a fingerprint, only the kind of a reply can tell.
  return row.code() != 0 ||
         std::cmp_equal(+Decode<v1::Response>(row.response()).call_case(), +request.call_case());
}

}  // namespace

EarlierOutcome FindOutcome(const SlotRows& rows, const v1::Request& request, uint64_t fingerprint,
                           int64_t now_millis) {
  const auto look_under = [&](const std::string& id) {
    std::string key = keys::Request(id);
    std::optional<wire::RequestRow> row = UnlessExpired(rows.Get(key), now_millis);
    return EarlierOutcome{std::move(key), std::move(row)};
  };
  const std::string& id = RequestIdOf(request);
  EarlierOutcome earlier = look_under(id);
  if (!earlier.row || IsOutcomeOf(*earlier.row, request, fingerprint)) return earlier;
  // The user has been made by now, so it is too late to refuse its first fields.
  if (request.has_add_user()) return look_under(kSpareKeyMark + id);
  earlier.row = RefusalRow(
      Because(v1::Error::REQUEST_ID_REUSED,
              InvalidArgument(
                  "request id {} was used for a different write; each write needs an id of its own",
                  Quote(id))));
  return earlier;
}

wire::RequestRow RefusalRow(const Status& refusal) {
  wire::RequestRow row;
  StoreError(refusal, row);
  return row;
}

void PutOutcome(Transaction& transaction, const std::string& key, const wire::RequestRow& row) {
  transaction.Put(key, WithExpiry(row.SerializeAsString(), transaction.now_millis()));
}

void RecordRefusal(Transaction& transaction, const wire::Delivery& delivery,
                   const Status& refusal) {
  if (delivery.request_id().empty()) return;
  const std::string key = keys::Request(delivery.request_id());
  const auto present = UnlessExpired(transaction.Get(key), transaction.now_millis());
  if (present && present->outbox_number() != delivery.stamp().number()) return;
  wire::RequestRow row = RefusalRow(refusal);
  row.set_fingerprint(delivery.request_fingerprint());
  // A repeat waits with the first caller until this is committed.
  row.set_outbox_number(delivery.stamp().number());
  PutOutcome(transaction, key, row);
}

}  // namespace kith
