/** The one message part that a ticket gives access to. */
export interface TicketPart {
  mailbox: string;
  uidValidity: number | undefined;
  uid: number;
  part: string;
  expiresAt: number;
}
