/** The MQTT 5 reason codes that the gateway sends, or expects from another broker. */
export const Reason = {
  success: 0x00,
  noSubscriptionExisted: 0x11,
  unspecifiedError: 0x80,
  malformedPacket: 0x81,
  protocolError: 0x82,
  unsupportedProtocolVersion: 0x84,
  clientIdNotValid: 0x85,
  badUserNameOrPassword: 0x86,
  notAuthorized: 0x87,
  serverUnavailable: 0x88,
  serverBusy: 0x89,
  banned: 0x8a,
  serverShuttingDown: 0x8b,
  badAuthenticationMethod: 0x8c,
  keepAliveTimeout: 0x8d,
  sessionTakenOver: 0x8e,
  topicFilterInvalid: 0x8f,
  topicNameInvalid: 0x90,
  packetIdNotFound: 0x92,
  receiveMaximumExceeded: 0x93,
  topicAliasInvalid: 0x94,
  packetTooLarge: 0x95,
  quotaExceeded: 0x97,
  administrativeAction: 0x98,
  sharedSubscriptionsNotSupported: 0x9e,
  connectionRateExceeded: 0x9f,
  wildcardSubscriptionsNotSupported: 0xa2,
} as const;

export type ReasonCode = (typeof Reason)[keyof typeof Reason];

/** MQTT 3's CONNACK return codes. For any other reason, the connection is closed with no CONNACK. */
export const RETURN_CODES: Partial<Record<ReasonCode, number>> = {
  [Reason.unsupportedProtocolVersion]: 1,
  [Reason.clientIdNotValid]: 2,
  [Reason.serverUnavailable]: 3,
  [Reason.quotaExceeded]: 3,
  [Reason.connectionRateExceeded]: 3,
  [Reason.badUserNameOrPassword]: 4,
  [Reason.notAuthorized]: 5,
};

export function isFailure(reasonCode: number | undefined): boolean {
  return reasonCode !== undefined && reasonCode >= Reason.unspecifiedError;
}

/** A packet that ends its connection, because it breaks a rule of MQTT or is too large. */
export class PacketError extends Error {
  override name = "PacketError";
  readonly kind: "malformed_packet" | "protocol_error" | "message_size";
  readonly reasonCode: ReasonCode;

  constructor(kind: PacketError["kind"], reasonCode: ReasonCode, text: string) {
    super(text);
    this.kind = kind;
    this.reasonCode = reasonCode;
  }
}

export function malformed(text: string): PacketError {
  return new PacketError("malformed_packet", Reason.malformedPacket, text);
}

export function protocolError(text: string, reasonCode: ReasonCode = Reason.protocolError): PacketError {
  return new PacketError("protocol_error", reasonCode, text);
}
