// The package has no types. These are of the parts that are used.
declare module 'sip' {
  export interface Address {
    uri: string;
    params: Record<string, string | null>;
  }

  export interface Via {
    version: string;
    protocol: string;
    host: string;
    port?: number;
    params: Record<string, string | number | null>;
  }

  export interface Message {
    method?: string;
    uri?: string;
    status?: number;
    headers: {
      via: Via[];
      to: Address;
      from: Address;
      'call-id': string;
      cseq: { seq: number; method: string };
      contact?: Address[];
      'record-route'?: { uri: object | undefined }[];
      'content-type'?: string;
      [name: string]: unknown;
    };
    /** Bytes, as Latin-1. */
    content?: string;
  }

  export interface Connection {
    protocol: string;
    send(message: Message): void;
    /** Called when the transaction has ended. */
    release(): void;
  }

  interface Transaction {
    message(message: Message): void;
    shutdown(): void;
  }

  interface ServerTransaction extends Transaction {
    send(response: Message): void;
  }

  interface TransactionLayer {
    createServerTransaction(request: Message, connection: Connection): ServerTransaction;
    createClientTransaction(
      connection: Connection,
      request: Message,
      receive: (response: Message) => void,
    ): Transaction;
    getServer(request: Message): ServerTransaction | undefined;
    getClient(response: Message): Transaction | undefined;
    destroy(): void;
  }

  const sip: {
    parse(bytes: string): Message | undefined;
    stringify(message: Message): string;
    makeResponse(
      request: Message,
      status: number,
      reason: string,
      more?: { headers?: object; content?: string },
    ): Message;
    makeTransactionLayer(options: object): TransactionLayer;
  };
  export default sip;
}
