import type { Protocol } from '../../config/upstreams.js';
import { DECLARATION, escapeXml } from '../../xml/write.js';
import { NAMESPACE } from './envelope.js';

// Unlisted commands work too. A generated IMAP client calls them through the method A and its `name` attribute.
const METHODS = {
  imap: `A APPEND AUTHENTICATE C CANCELUPDATE CAPABILITY CHECK CLOSE COPY CREATE DELETE DELETEACL ENABLE EXAMINE EXPUNGE
    FETCH GENURLAUTH GETACL GETMETADATA GETQUOTA GETQUOTAROOT ID IDLE LIST LISTRIGHTS LOGIN LOGOUT LSUB MOVE MYRIGHTS
    NAMESPACE NOOP NOTIFY RENAME REPLACE RESETKEY SEARCH SELECT SETACL SETMETADATA SETQUOTA SORT STATUS STORE SUBSCRIBE
    THREAD UID_COPY UID_EXPUNGE UID_FETCH UID_MOVE UID_REPLACE UID_SEARCH UID_SORT UID_STORE UID_THREAD UNSELECT
    UNSUBSCRIBE URLFETCH`,
  smtp: 'AUTH BDAT BURL C DATA EHLO EXPN HELO HELP MAIL NOOP QUIT RCPT RSET VRFY',
};

const BINDINGS = { Soap11: 'soap', Soap12: 'soap12' };

export function wsdlOf(protocol: Protocol, address: string): string {
  const service = protocol === 'imap' ? 'Imap' : 'Smtp';
  const each = (write: (method: string) => string) => METHODS[protocol].split(/\s+/).map(write).join('\n');
  const forBindings = (write: (name: string, soap: string) => string) =>
    Object.entries(BINDINGS)
      .map(([name, soap]) => write(service + name, soap))
      .join('\n');
  const operation = (method: string, soap: string) => `    <operation name="${method}">
      <${soap}:operation soapAction="${method}"/>
      <input><${soap}:body use="literal"/></input>
      <output><${soap}:body use="literal"/></output>
    </operation>`;
  const binding = (name: string, soap: string) => `  <binding name="${name}" type="tns:${service}">
    <${soap}:binding style="document" transport="http://schemas.xmlsoap.org/soap/http"/>
${each((method) => operation(method, soap))}
  </binding>`;

  return `${DECLARATION}<definitions name="Lemonade${service}" targetNamespace="${NAMESPACE}" xmlns:tns="${NAMESPACE}"
    xmlns="http://schemas.xmlsoap.org/wsdl/" xmlns:xs="http://www.w3.org/2001/XMLSchema"
    xmlns:soap="http://schemas.xmlsoap.org/wsdl/soap/" xmlns:soap12="http://schemas.xmlsoap.org/wsdl/soap12/">
  <types>
    <xs:schema targetNamespace="${NAMESPACE}" elementFormDefault="qualified">
      <xs:complexType name="Values" mixed="true">
        <xs:sequence><xs:any minOccurs="0" maxOccurs="unbounded" processContents="skip"/></xs:sequence>
        <xs:attribute name="name" type="xs:string"/>
      </xs:complexType>
      <xs:element name="RESP" type="tns:Values"/>
${each((method) => `      <xs:element name="${method}" type="tns:Values"/>`)}
    </xs:schema>
  </types>
  <message name="RESP"><part name="parameters" element="tns:RESP"/></message>
${each((method) => `  <message name="${method}"><part name="parameters" element="tns:${method}"/></message>`)}
  <portType name="${service}">
${each((method) => `    <operation name="${method}"><input message="tns:${method}"/><output message="tns:RESP"/></operation>`)}
  </portType>
${forBindings(binding)}
  <service name="Lemonade${service}">
${forBindings((name, soap) => `    <port name="${name}" binding="tns:${name}"><${soap}:address location="${escapeXml(address)}"/></port>`)}
  </service>
</definitions>
`;
}
