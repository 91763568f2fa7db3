#include "calls/labels.h"

#include <array>

#include <openssl/evp.h>
#include <openssl/sha.h>

#include "base/bytes.h"
#include "base/check.h"
#include "calls/buckets.h"
#include "calls/schema.h"

namespace kith {

std::string LabelIn(const v1::Association& association) {
  const auto field = association.fields().find(kLabelField);
  return field != association.fields().end() ? field->second : "";
}

v1::ObjectId PlaceOfLabel(std::string_view label) {
  // Looking the algorithm up takes several times as long as the hash.
  static const EVP_MD* const kSha256 = EVP_MD_fetch(nullptr, "SHA256", nullptr);
  std::array<unsigned char, SHA256_DIGEST_LENGTH> digest;
  KITH_CHECK(EVP_Digest(label.data(), label.size(), digest.data(), nullptr, kSha256, nullptr) == 1);
  std::string_view bytes(reinterpret_cast<const char*>(digest.data()), digest.size());
  v1::ObjectId place;
  place.set_user(BucketOf(label));
  place.set_item(std::max<uint64_t>(TakeFixed(bytes, sizeof(uint64_t)), 1));
  return place;
}

v1::Association LabelAssociation(uint32_t type, const v1::ObjectId& object, std::string_view label,
                                 int64_t time, int64_t expires) {
  v1::Association association;
  *association.mutable_id1() = object;
  association.set_type(Schema().association_type(type).name);
  *association.mutable_id2() = PlaceOfLabel(label);
  association.set_time(time);
  (*association.mutable_fields())[kLabelField] = label;
  association.set_expires(expires);
  return association;
}

}  // namespace kith
